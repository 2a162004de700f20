// Fits a map from noise to a target with four modes, saves it, and draws from the saved copy.
import { fitTransport, loadMap, random, targets, wasserstein } from "steinflow";

const target = targets.fourModes();
const map = await fitTransport(target, { seed: 1 });
for (const { code, message } of map.warnings) console.warn(`${code}: ${message}`);

const saved = JSON.stringify(await map.save());
const draws = loadMap(saved).sample(random.key(2), 500);

// The distance between two exact samples is the least that any sampler can expect.
const [exact, another] = [3, 4].map((seed) => target.sample(random.key(seed), 500));
console.log(`W₁ from the map's draws to exact ones: ${(await wasserstein(draws, exact)).toFixed(3)}`);
console.log(`W₁ between two exact samples: ${(await wasserstein(another, exact)).toFixed(3)}`);
console.log(`Efficiency as an importance sampler: ${map.diagnostics.efficiency.toFixed(3)}`);
