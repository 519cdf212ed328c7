/** What a drain would cost, and asking the operator first. */
import { createInterface } from "node:readline/promises";
import { printable } from "../base/wire/text.js";
import type { LagsView, LagView } from "../system/views.js";
import { complain } from "./output.js";

const MOST_NAMED = 10;

function wouldGoDown({ id, members, remotes, "min-links": least, "max-links": most }: LagView): boolean {
  const readyElsewhere = remotes.reduce((sum, remote) => sum + remote["ready-links"], 0);
  // Under max-links a spare link is ready without being active, and would take over.
  const active = most !== null || remotes.some((remote) => remote["active-links"].length > 0);
  const servedElsewhere = readyElsewhere >= least && active;
  return id !== null && !servedElsewhere && Object.values(members).some(({ distributing }) => distributing);
}

async function agrees(question: string): Promise<boolean> {
  const terminal = createInterface({ input: process.stdin, output: process.stderr });
  const closed = new Promise<string>((answer) => terminal.once("close", () => answer("")));
  const answer = await Promise.race([terminal.question(question).catch(() => ""), closed]);
  terminal.close();
  return /^y(es)?$/i.test(answer.trim());
}

/** Throws if the drain must not happen. */
export async function checkDrain(
  lags: LagsView,
  { safe, force }: { safe?: boolean; force?: boolean },
): Promise<void> {
  const names = Object.keys(lags).filter((name) => lags[name] !== undefined && wouldGoDown(lags[name]));
  if (names.length === 0) return;
  const more = names.length > MOST_NAMED ? ` and ${names.length - MOST_NAMED} more` : "";
  const loss = `no other system has enough working links, so a drain takes down ${printable(names.slice(0, MOST_NAMED).join(", "))}${more}`;
  if (safe) throw new Error(`not drained: ${loss}`);
  complain(`warning: ${loss}`);
  const asks = process.stdin.isTTY && process.stderr.isTTY && !force;
  if (asks && !(await agrees("Drain anyway? [y/N] "))) throw new Error("not drained");
}
