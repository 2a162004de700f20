// The program whose bundle scripts/check-package.js weighs and runs.
import { random, run, svgd } from "steinflow";

const logp = (x) => x.sub(3).square().sum().mul(-0.5);
const { particles } = await run(svgd(logp), random.normal(random.key(0), [200, 2]), { steps: 500 });
console.log(`mean ${(await particles.mean().item()).toFixed(1)}`);
