// The suite of operations, laws and Stein methods runs once on WASM and again on WebGPU. This says which,
// and whether it makes do with the fewest generated cases.
export const suite = { isOnWebGpu: false, floatTypes: ["float32", "float64"], isBrief: false };
