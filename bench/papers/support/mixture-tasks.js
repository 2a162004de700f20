import { random, targets } from "steinflow";

/** Five rotations of N((1.5, 0), diag(1, 0.01)), whose long axes point outwards. */
export function star() {
  const turns = [0, 1, 2, 3, 4].map((k) => [
    Math.cos((2 * Math.PI * k) / 5),
    Math.sin((2 * Math.PI * k) / 5),
  ]);
  const covariance = turns.map((u) => u.map((a, i) => u.map((b, j) => 0.99 * a * b + (i === j ? 0.01 : 0))));
  return targets.gaussianMixture(
    turns.map((u) => u.map((a) => 1.5 * a)),
    { covariance },
  );
}

const SLIP = 0.03;
const sum = (values) => values.reduce((a, b) => a + b, 0);

/**
 * Sequences of up to `length` steps from a hidden Markov model. A chord stays or gives way to the next, and each
 * note is wrong 3% of the time. `exact` is the true log likelihood for each step, and `memoryless` the best without order.
 */
export async function chordSequences(seed, count, { chords, notes, length, stay }) {
  const uniforms = await random.uniform(random.key(seed), [count, length, notes + 1]).array();
  const sounds = (chord, note) => Math.floor((note * chords) / notes) === chord;
  const sequences = uniforms.map((steps, k) => {
    let chord;
    return steps.slice(k % 3).map(([u, ...slips]) => {
      chord = chord === undefined ? Math.floor(u * chords) : (chord + (u < stay ? 0 : 1)) % chords;
      return slips.map((slip, note) => Number(sounds(chord, note) !== slip < SLIP));
    });
  });
  const chance = (x, chord) =>
    x.reduce((p, on, note) => p * (Boolean(on) === sounds(chord, note) ? 1 - SLIP : SLIP), 1);
  const uniform = Array(chords).fill(1 / chords);
  let [exact, memoryless] = [0, 0];
  for (const sequence of sequences) {
    let belief = uniform;
    for (const x of sequence) {
      const joint = belief.map((p, chord) => p * chance(x, chord));
      exact += Math.log(sum(joint));
      memoryless += Math.log(sum(uniform.map((p, chord) => p * chance(x, chord))));
      belief = joint.map((p, chord) => (stay * p + (1 - stay) * joint.at(chord - 1)) / sum(joint));
    }
  }
  const steps = sum(sequences.map((sequence) => sequence.length));
  return { sequences, exact: exact / steps, memoryless: memoryless / steps };
}
