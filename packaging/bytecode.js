// Compiles the daemon's bundle for the Node that runs this script.
import { storeBytecode } from "../dist/cli/daemon-code.js";

storeBytecode();
