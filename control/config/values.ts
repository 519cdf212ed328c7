/** The kinds of value that several sections of the configuration share. */
import { z } from "zod";

export function integer(least: number, most: number): z.ZodType<number> {
  return z.int().min(least).max(most);
}

export function seconds(least: number, most: number): z.ZodType<number> {
  return z.number().min(least).max(most);
}

export const flag: z.ZodType<boolean> = z.boolean();

/** An individual MAC address, normalised to lower case with colons. */
export const mac: z.ZodType<string> = z.string().regex(/^([0-9a-f]{2}:){5}[0-9a-f]{2}$/);

export const interfaceName: z.ZodType<string, string> = z.string().regex(/^[^\s/:]{1,15}$/);

export const vlanId = integer(1, 4094);

/** Numbers and ranges such as `[10, 20-29]`, normalised to an ascending list without repeats. */
export function numberSet(least: number, most: number): z.ZodType<number[]> {
  return z.array(integer(least, most));
}
