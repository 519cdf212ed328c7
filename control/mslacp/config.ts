import { integer } from "../config/values.js";

/** The keys of `portal` that only MSLACP reads. */
export const mslacpKeys = {
  priority: integer(0, 65535).default(100),
};
