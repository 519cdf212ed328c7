/** Settings that must be made before any schema is. */
import * as z from "zod";

// Compiling a parser for each schema takes longer than the few parses that it would speed up.
z.config({ jitless: true });
