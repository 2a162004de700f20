// The suite of operations, laws and Stein methods runs once on WASM and again on WebGPU. This says which.
export const suite = { isOnWebGpu: false, floatTypes: ["float32", "float64"] };
