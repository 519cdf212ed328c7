/** The keys of a scenario file. Times in it are in seconds. */
import * as z from "zod";
import { flag, integer, seconds, vlanId } from "../../../base/config/values.js";

const A_DAY = 86_400;

const name = z.string().regex(/^[\w.-]{1,63}$/, "use letters, digits, dots, dashes and underscores");
const end = z.string().regex(/^[\w.-]+(:\S+)?$/, "write SYSTEM:INTERFACE, or the name of a switch or host");
const time = seconds(0, A_DAY);
const section = z.record(z.string(), z.unknown());

const conditions = {
  delay: seconds(0, 60).optional(),
  jitter: seconds(0, 60).optional(),
  loss: z.coerce.number("write a fraction from 0 to 1").min(0).max(1).optional(),
};

/** A slow hop in a cable, in Mbit/s, and how many frames wait there. */
const hop = { rate: integer(1, 1_000_000).optional(), queue: integer(1, 100_000).default(32) };

const cable = z.preprocess(
  (value) => (Array.isArray(value) ? { ends: value } : value),
  z.strictObject({ ends: z.tuple([end, end], "write the two ends, as in [a:eth0, b:eth0]"), ...conditions }),
);

const flow = {
  from: name,
  to: name,
  vlan: vlanId.optional(),
  flow: integer(0, 65535).optional(),
  "s-vid": integer(0, 4095).optional(),
  "i-sid": integer(0, 0xffffff).optional(),
};

const outage = z.strictObject({ system: name, for: time });

const actions = z
  .strictObject({
    cut: end,
    mend: end,
    remove: end,
    connect: cable,
    impair: z.strictObject({ cable: end, ...conditions, ...hop }),
    "impair-keepalive": z.strictObject(conditions),
    "cut-keepalive": name,
    "mend-keepalive": name,
    crash: name,
    freeze: name,
    boot: name,
    leave: name,
    restart: outage,
    hang: outage,
    drain: name,
    undrain: name,
    "clear-fdb": name,
    reload: z.record(name, section),
    send: z.strictObject({ ...flow, reaches: z.array(z.string()).optional() }),
    expect: z.record(name, z.partialRecord(z.enum(["lags", "portal", "fdb", "lldp"]), z.unknown())),
  })
  .partial();

const event = actions.extend({ at: time }).refine((keys) => Object.keys(keys).length === 2, {
  error: "give `at` and exactly one action",
});

export const scenarioSchema = z.strictObject({
  version: z.literal(1).default(1),
  title: z.string().optional(),
  seed: integer(0, 2 ** 32 - 1).default(1),
  systems: z.record(name, z.looseObject({ like: name.optional(), off: flag.default(false) })),
  switches: z.array(name).default([]),
  hosts: z.record(name, end).default({}),
  cables: z.array(cable).default([]),
  streams: z
    .array(z.strictObject({ ...flow, start: time.default(0), interval: seconds(0.0001, 60).default(0.001) }))
    .default([]),
  events: z.array(event).default([]),
  duration: time.optional(),
});

export type Scenario = z.output<typeof scenarioSchema>;
export type Actions = Required<z.output<typeof actions>>;
export type ScenarioFlow = z.output<z.ZodObject<typeof flow>>;
