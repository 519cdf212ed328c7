/**
 * Work that waits for the kernel. A job is a generator that yields each slow call, so the same code can run in two
 * ways: at once, where there is nothing to hold up, or with its calls made on another thread while the event loop
 * goes on. Between two calls a job is never interrupted.
 */
import { deserialize, serialize } from "node:v8";
import { Worker } from "node:worker_threads";
import { builtFile } from "../built.js";
import { hasCode } from "./errors.js";
import { type Outcome, outcomeOf, type SlowCall, type SlowCalls } from "./slow-calls.js";

export type Job<T = void> = Generator<SlowCall, T, unknown>;

/** What starts a job. */
const NO_OUTCOME: Outcome = { value: undefined };

/** Within a job: `const link = yield* call("getLink", name)`. */
export function* call<Name extends keyof SlowCalls>(
  name: Name,
  ...args: Parameters<SlowCalls[Name]>
): Job<ReturnType<SlowCalls[Name]>> {
  return (yield { name, args }) as ReturnType<SlowCalls[Name]>;
}

/** The job's result, or null if it fails with one of these errno names. */
export function* tolerating<T>(codes: string[], job: Job<T>): Job<T | null> {
  try {
    return yield* job;
  } catch (error) {
    if (hasCode(error, ...codes)) return null;
    throw error;
  }
}

function resume<T>(job: Job<T>, outcome: Outcome): IteratorResult<SlowCall, T> {
  return "value" in outcome ? job.next(outcome.value) : job.throw(Object.assign(new Error(), outcome.error));
}

/**
 * Runs jobs side by side, and sends their calls in batches: each answer waits for a turn of the event loop, which
 * adds up over hundreds of interfaces. If one job throws, all end. `onStarted` is called when each has run up to
 * its first call.
 */
export function* together(jobs: readonly Job[], onStarted?: () => void): Job {
  const waiting: { job: Job; question: SlowCall }[] = [];
  const advance = (job: Job, outcome: Outcome): void => {
    const step = resume(job, outcome);
    if (!step.done) waiting.push({ job, question: step.value });
  };
  for (const job of jobs) advance(job, NO_OUTCOME);
  onStarted?.();
  while (waiting.length > 0) {
    const outcomes = yield* call(
      "several",
      waiting.map(({ question }) => question),
    );
    waiting
      .splice(0, outcomes.length)
      .forEach(({ job }, place) => advance(job, outcomes[place] ?? NO_OUTCOME));
  }
}

/** Blocks until the job is done. */
export function runNow<T>(job: Job<T>): T {
  let step = job.next();
  while (!step.done) step = resume(job, outcomeOf(step.value));
  return step.value;
}

/** It answers in the order of the questions, and keeps the process alive only while it has one. */
class KernelThread {
  private readonly worker = new Worker(builtFile("kernel/thread-bundle.js"), {
    execArgv: [],
    trackUnmanagedFds: false,
    resourceLimits: { maxYoungGenerationSizeMb: 2 },
  });
  private readonly waiting: ((outcome: Outcome) => void)[] = [];

  constructor() {
    this.worker.on("message", (outcome: Uint8Array) => {
      this.waiting.shift()?.(deserialize(outcome) as Outcome);
      if (this.waiting.length === 0) this.worker.unref();
    });
    this.worker.unref();
  }

  ask(question: SlowCall): Promise<Outcome> {
    this.worker.ref();
    // Posted as it is, a Buffer would arrive as a plain array of bytes.
    this.worker.postMessage(serialize(question));
    return new Promise((answer) => this.waiting.push(answer));
  }
}

let thread: KernelThread | undefined;

/** Runs the jobs of one owner in the background. Their calls take turns with those of all other jobs. */
export class Jobs {
  private closed = false;

  async run<T>(job: Job<T>): Promise<T> {
    let outcome = NO_OUTCOME;
    while (!this.closed) {
      const step = resume(job, outcome);
      if (step.done) return step.value;
      outcome = await (thread ??= new KernelThread()).ask(step.value);
    }
    return new Promise(() => undefined);
  }

  /** Abandons the jobs where they are, as the end of the process would: their promises never settle. */
  close(): void {
    this.closed = true;
  }
}

/** For a job that needs no owner, because nothing that it uses can be closed under it. */
export function inBackground<T>(job: Job<T>): Promise<T> {
  return new Jobs().run(job);
}

/** Lets the thread start up now, beside other work, in place of at the first call. */
export function startKernelThread(): void {
  thread ??= new KernelThread();
}

/** Resolves when the calls that are under way have ended, those of abandoned jobs included. */
export async function callsEnded(): Promise<void> {
  if (thread !== undefined) await inBackground(call("nothing"));
}

/** Runs a job whenever it is asked for, but never twice at once. Requests during a run make one further run. */
export class Chore {
  private last: Promise<void> = Promise.resolve();
  private next: Promise<void> | null = null;

  constructor(
    private readonly jobs: Jobs,
    private readonly job: () => Job,
    private readonly onError: (error: unknown) => void,
  ) {}

  /** Resolves when a run that began after this call has ended. */
  request(): Promise<void> {
    return (this.last = this.next ??=
      this.last
        .then(() => {
          this.next = null;
          return this.jobs.run(this.job());
        })
        .catch(this.onError));
  }
}
