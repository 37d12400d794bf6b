// npm run faults -- [--rounds N] [--seed N] [--first N] [--parallel N]
import { parseArgs } from "node:util";
import { messageOf } from "../../src/errors.ts";
import buildCli from "../support/build-cli.ts";
import startServices from "../support/services-setup.ts";
import { FAULTS } from "./faults.ts";
import { describeRound, type Outcome, planRound, playRound } from "./round.ts";

const { values } = parseArgs({
  options: {
    rounds: { type: "string", default: "100" },
    seed: { type: "string", default: "1" },
    first: { type: "string", default: "0" },
    parallel: { type: "string", default: "1" },
  },
});
if (!Object.values(values).every((value) => /^\d+$/.test(value))) {
  console.error("--rounds, --seed, --first and --parallel take whole numbers.");
  process.exit(2);
}
const [rounds, seed, first] = [Number(values.rounds), Number(values.seed), Number(values.first)];

/** No outcome: a guarantee was broken. */
const results: { fault: string; outcome?: Outcome }[] = [];
let interrupted = false;
process.once("SIGINT", () => {
  interrupted = true;
});

let next = first;

async function playRounds() {
  while (next < first + rounds && !interrupted) {
    const index = next++;
    const round = planRound(seed, index);
    const outcome = await playRound(round).catch((error) => {
      console.error(
        `BROKEN: ${messageOf(error)}\nRepeat with: npm run faults -- --seed ${seed} --first ${index} --rounds 1`,
      );
      return undefined;
    });
    console.error(
      `${index} ${describeRound(round)}: ${outcome ? `exit ${outcome.exit}, ${outcome.table} table` : "BROKEN"}`,
    );
    results.push({ fault: round.fault.name, outcome });
  }
}

const removeCli = buildCli();
const stopServices = await startServices();
try {
  await Promise.all(Array.from({ length: Math.max(1, Number(values.parallel)) }, playRounds));
} finally {
  await stopServices();
  removeCli();
}

function tableRow(name: string, rows: typeof results): string {
  const outcomes = rows.flatMap(({ outcome }) => outcome ?? []);
  const struck = outcomes.filter((outcome) => outcome.struck);
  const failed = struck.filter(({ exit }) => exit !== 0);
  const slowest = Math.max(0, ...struck.map(({ secondsToExit }) => secondsToExit));
  const cells = [
    rows.length,
    outcomes.length - struck.length,
    struck.length - failed.length,
    failed.filter(({ table }) => table === "old").length,
    failed.filter(({ table }) => table === "new").length,
    rows.length - outcomes.length,
    slowest > 0 ? `${slowest.toFixed(1)} s` : "",
  ];
  return `| ${[name, ...cells].join(" | ")} |`;
}

console.log(`Seed ${seed}, rounds ${first} to ${first + results.length - 1}.\n`);
console.log(
  "| Fault | Rounds | Missed | Finished | Failed, old table | Failed, new table | Broken | Longest to exit |",
);
console.log("|---|--:|--:|--:|--:|--:|--:|--:|");
for (const { name } of FAULTS)
  console.log(
    tableRow(
      name,
      results.filter(({ fault }) => fault === name),
    ),
  );
console.log(tableRow("All", results));
process.exitCode = interrupted || results.some(({ outcome }) => !outcome) ? 1 : 0;
