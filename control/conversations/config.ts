import { z } from "zod";

/** The keys of a LAG that decide its conversations. */
export const conversationKeys = {
  "discard-wrong-conversation": z.enum(["on", "off", "auto"]).default("off"),
};
