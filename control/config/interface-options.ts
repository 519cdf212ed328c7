/** The `interfaces` section: what xlag sets on an interface, and how it attaches to it. */
import * as z from "zod";
import { flag, integer } from "../base/config/values.js";

export const interfaceOptions = z.strictObject({
  path: z
    .enum(["auto", "xdp", "tc"])
    .default("auto")
    .describe("The hook that forwards its frames; auto prefers native XDP."),
  mtu: integer(68, 65535).optional().describe("Its MTU; if left out, the MTU is left alone."),
  up: flag.optional().describe("Brings it up, or takes it down; if left out, it is left alone."),
});

export type InterfaceOptions = z.output<typeof interfaceOptions>;
