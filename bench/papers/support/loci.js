/** Made-up loci with eight alleles each, whose frequencies peak in the middle. */
export const madeUpLoci = (count) =>
  Array.from({ length: count }, (_, l) => ({
    offset: 60 + 30 * l,
    frequencies: Object.fromEntries(
      [4, 8, 15, 23, 22, 15, 9, 4].map((percent, k) => [8 + (l % 3) + k, percent / 100]),
    ),
  }));
