// npm run faults -- [--rounds N] [--seed N] [--first N] [--parallel N] [--results FILE] [--rest]
import { appendFileSync } from "node:fs";
import { parseArgs } from "node:util";
import { messageOf } from "../../src/errors.ts";
import buildCli from "../support/build-cli.ts";
import startServices from "../support/services-setup.ts";
import { removeSites } from "./prepared.ts";
import { type Result, readResults, tabulate } from "./results.ts";
import { planRound, playRound } from "./round.ts";

const {
  results: file,
  rest,
  ...numbers
} = parseArgs({
  options: {
    rounds: { type: "string", default: "100" },
    seed: { type: "string", default: "1" },
    first: { type: "string", default: "0" },
    parallel: { type: "string", default: "1" },
    results: { type: "string" },
    rest: { type: "boolean" },
  },
}).values;
if (!Object.values(numbers).every((value) => /^\d+$/.test(value))) {
  console.error("--rounds, --seed, --first and --parallel take whole numbers.");
  process.exit(2);
}
const [rounds, seed, first] = [Number(numbers.rounds), Number(numbers.seed), Number(numbers.first)];

// Rounds also call the library in this process, where the developer's own settings must not reach it.
for (const name of Object.keys(process.env)) if (/^(SCD2_(?!TEST_)|AWS_)/.test(name)) delete process.env[name];

const results = readResults(file);
const played = new Set(results.filter((result) => result.seed === seed).map(({ round }) => round));
const left = Array.from({ length: rounds }, (_, index) => first + index).filter((round) => !played.has(round));
let interrupted = false;
for (const signal of ["SIGINT", "SIGTERM"]) {
  process.on(signal, () => {
    interrupted = true;
  });
}

async function playRounds() {
  for (let index = left.shift(); index !== undefined; index = left.shift()) {
    const round = planRound(seed, index, rest ? "rest" : undefined);
    const ending = await playRound(round).then(
      (outcome) => ({ outcome }),
      (error) => ({ broken: messageOf(error) }),
    );
    // The signal may have reached the round's command and servers too.
    if (interrupted) return;
    const result: Result = {
      seed,
      round: index,
      fault: round.fault.name,
      job: round.job,
      setup: round.setup,
      ...ending,
    };
    results.push(result);
    if (file !== undefined) appendFileSync(file, `${JSON.stringify(result)}\n`);
    const verdict = result.outcome
      ? `exit ${result.outcome.exit}, ${result.outcome.state}`
      : `BROKEN: ${result.broken}\nRepeat with: npm run faults -- --seed ${seed} --first ${index} --rounds 1${rest ? " --rest" : ""}`;
    console.error(`${index} ${result.fault} in ${result.job} (${result.setup}): ${verdict}`);
  }
}

const removeCli = buildCli();
const stopServices = await startServices();
try {
  await Promise.all(Array.from({ length: Math.max(1, Number(numbers.parallel)) }, playRounds));
} finally {
  await removeSites();
  await stopServices();
  removeCli();
}

console.log(tabulate(results));
process.exitCode = interrupted || results.some(({ outcome }) => !outcome) ? 1 : 0;
