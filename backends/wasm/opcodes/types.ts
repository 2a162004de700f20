// The types of values, and of a block without one.
export const i32 = 0x7f;
export const f64 = 0x7c;
export const v128 = 0x7b;
export const none = 0x40;
