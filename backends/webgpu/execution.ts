import type { HostArray } from "../../core/dtype.ts";
import { tally } from "../tally.ts";
import type { Encoder, Region } from "./encoder.ts";
import type { Place } from "./layout.ts";
import type { Linked } from "./linking.ts";
import type { Command, Gates } from "./program.ts";
import { LAUNCH_BYTES } from "./wgsl/shader.ts";

/** A `while` runs this many guarded rounds before the host first asks whether it is done, and then twice as many. */
const FIRST_ROUNDS = 4;
const MAX_ROUNDS = 64;

export interface Execution {
  readonly encoder: Encoder;
  readonly pipelines: Linked["pipelines"];
  readonly bindings: GPUBindGroup;
  regionOf(place: Place): Region;
  /** The value of an input, if the host has it. */
  known(place: Place): HostArray | undefined;
}

/** Encodes a program's commands. It reads from the device only where the host must decide what comes next. */
export async function perform(commands: readonly Command[], execution: Execution): Promise<void> {
  const { encoder, pipelines, bindings, regionOf, known } = execution;

  /** The values of some places, or `undefined` if a gate is shut. */
  async function readIfOpen(gates: Gates, places: readonly Place[]): Promise<HostArray[] | undefined> {
    const values = await encoder.read([...gates.map(({ place }) => place), ...places].map(regionOf));
    const isOpen = gates.every(({ wanted }, k) => (values[k][0] !== 0) === wanted);
    return isOpen ? values.slice(gates.length) : undefined;
  }

  for (const command of commands) {
    if (command.kind === "launch") {
      if (encoder.isFull) await encoder.drain();
      encoder.launch(
        pipelines[command.shader],
        bindings,
        command.part * LAUNCH_BYTES,
        command.groups,
        command.work,
      );
    } else if (command.kind === "repeat") {
      const { gates, length, limit, body } = command;
      const bound = limit ? ((known(limit) ?? (await readIfOpen(gates, [limit]))?.[0])?.[0] ?? 0) : length;
      for (let round = 0; round < Math.min(length, bound); round++) await perform(body, execution);
    } else if (command.kind === "while") {
      // Once the condition fails, the body does nothing and the test repeats its answer.
      await perform(command.test, execution);
      let rounds = FIRST_ROUNDS;
      do {
        for (let round = 0; round < rounds; round++)
          await perform([...command.body, ...command.test], execution);
        rounds = Math.min(2 * rounds, MAX_ROUNDS);
      } while (await readIfOpen(command.gates, []));
    } else {
      const inputs = await readIfOpen(command.gates, command.inputs);
      if (!inputs) continue;
      tally.totals.wasmTransfers++;
      for (const [k, output] of command.run(inputs).entries()) {
        const { buffer, offset } = regionOf(command.outputs[k]);
        encoder.upload(output, buffer, offset);
      }
    }
  }
}
