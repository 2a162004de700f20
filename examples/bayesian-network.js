// Predicts a penguin's body mass, with an interval, and its species, from three measurements.
// Data by Kristen Gorman and the Palmer Station Antarctica LTER (Gorman, Williams & Fraser 2014).
import { createRequire } from "node:module";
import { bnn } from "steinflow";
import { readTable } from "steinflow/node";

const file = createRequire(import.meta.url).resolve("@observablehq/sample-datasets/penguins.csv");
const measurements = ["culmen_length_mm", "culmen_depth_mm", "flipper_length_mm"];
const { table, dropped } = (await readTable(file)).dropIncomplete([...measurements, "body_mass_g"]);
console.log(
  `${table.rowCount} penguins, with ${dropped} incomplete rows left out. Every fourth is kept for testing.`,
);

const x = await table.tensor(measurements).array();
const [mass, species] = [table.numbers("body_mass_g"), table.text("species")];
const training = (column) => column.filter((_, row) => row % 4 !== 0);
const testing = (column) => column.filter((_, row) => row % 4 === 0);
const options = { hidden: [20], particles: 10, steps: 400 };
const [usual, odd] = [
  [47, 15, 217],
  [58, 22, 235],
];

const regressor = await bnn.fitRegressor(training(x), training(mass), options);
const { rmse, coverage } = await regressor.evaluate(testing(x), testing(mass));
console.log(`Mass: RMSE ${rmse.toFixed(0)} g; the 90% intervals hold ${(100 * coverage).toFixed(0)}%.`);

const classifier = await bnn.fitClassifier(training(x), training(species), options);
const { accuracy } = await classifier.evaluate(testing(x), testing(species));
console.log(`Species: ${(100 * accuracy).toFixed(0)}% right.`);

for (const penguin of [usual, odd]) {
  const { lower, upper } = await regressor.predict([penguin]);
  const { labels, probabilities } = await classifier.predict([penguin]);
  const range = `${(await lower.item()).toFixed(0)} to ${(await upper.item()).toFixed(0)} g`;
  console.log(
    `${penguin.join(", ")} mm: ${range}, ${labels[0]} (${(await probabilities.max().item()).toFixed(2)})`,
  );
}
