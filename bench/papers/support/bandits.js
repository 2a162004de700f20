// Baselines for contextual bandits, with the `choose` and `observe` of `bnn.thompsonSampling`.
import { random } from "steinflow";

/** Follows a two-armed agent, but plays at random in the share ε of the rounds. */
export function epsilonGreedy(agent, epsilon, seed) {
  let round = 0;
  return {
    observe: agent.observe,
    async choose(context) {
      const draw = await random.uniform(random.key(seed * 2 ** 32 + round++)).item();
      return draw < epsilon ? Number(draw < epsilon / 2) : agent.choose(context);
    },
  };
}

const dot = (a, b) => a.reduce((sum, value, k) => sum + value * b[k], 0);

/** A ridge regression for each arm, plus one sd (Li, Chu, Langford & Schapire, Algorithm 1, with α = 1). */
export function linUcb(inputs, arms) {
  const vector = (entry) => Array.from({ length: inputs }, (_, k) => entry(k));
  const models = Array.from({ length: arms }, () => ({
    inverse: vector((i) => vector((j) => Number(i === j))),
    moments: vector(() => 0),
  }));
  return {
    choose(context) {
      const bounds = models.map(({ inverse, moments }) => {
        const solved = inverse.map((row) => dot(row, context));
        return dot(solved, moments) + Math.sqrt(dot(solved, context));
      });
      return bounds.indexOf(Math.max(...bounds));
    },
    observe(context, arm, reward) {
      const { inverse, moments } = models[arm];
      const solved = inverse.map((row) => dot(row, context));
      const scale = 1 + dot(solved, context);
      models[arm] = {
        inverse: vector((i) => vector((j) => inverse[i][j] - (solved[i] * solved[j]) / scale)),
        moments: vector((k) => moments[k] + reward * context[k]),
      };
    },
  };
}
