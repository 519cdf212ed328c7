import { z } from "zod";
import { integer, interfaceName } from "../config/values.js";

export const lldpSection = z.strictObject({
  interfaces: z.array(interfaceName).default([]),
  interval: integer(1, 3600).default(30),
});

export const dcbxSection = z.record(interfaceName, z.strictObject({}));
