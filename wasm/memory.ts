// Arrays are bare addresses.

export function address<T>(array: usize, index: usize): usize {
  return array + index * sizeof<T>();
}

export function get<T>(array: usize, index: usize): T {
  return load<T>(array + index * sizeof<T>());
}

export function set<T>(array: usize, index: usize, value: T): void {
  store<T>(array + index * sizeof<T>(), value);
}
