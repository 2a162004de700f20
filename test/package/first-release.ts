// Programs that compiled against release 0.1.0, and so must go on compiling.
import {
  type BackendInfo,
  backendInfo,
  defineModel,
  type Fit,
  type ModelDefinition,
  type mcmc,
  param,
  sample,
  type Tensor,
  tensor,
} from "steinflow";
import { type DataFile, readData } from "steinflow/node";

const x = tensor([1]);
const definition: ModelDefinition<"mu", never, Tensor> = {
  parameters: { mu: param.real() },
  logDensity: ({ mu }) => mu,
  likelihood: { data: x, logProb: ({ mu }, y) => y.mul(mu) },
};
const model = defineModel(definition);

export const likelihood = ({ likelihood }: typeof definition) => likelihood?.logProb({ mu: x }, x);

const ownFit: Fit<"mu"> = {
  draws: { mu: x },
  chains: [1],
  summary: [],
  warnings: [],
  account: [],
  particles: { mu: x },
  repaired: false,
  divergences: 0,
  trace: { svgd: [], logDensity: x },
};

type NutsInfo = NonNullable<ReturnType<ReturnType<typeof mcmc.nuts>["step"]>["info"]>;
export const ownInfo: NutsInfo = { acceptance: x, diverged: x, leapfrogSteps: x };

// A list that starts with a result takes the user's own.
const ownBackend: BackendInfo = { name: "wasm", reason: "", threads: 1, relaxedSimd: false };
const ownFile: DataFile = { data: { x }, warnings: [] };
export async function mix(): Promise<void> {
  [await sample(model)].push(ownFit);
  [await backendInfo()].push(ownBackend);
  [await readData("table.csv", { dropIncomplete: true })].push(ownFile);
}
