// Completion for bash, from the commands' own definitions.

/** What to offer for a value, by the name that the help gives it. */
const OFFERS = [
  [/^(file|capture|scenario)$/, "_xlag_paths -f"],
  [/^dir$/, "_xlag_paths -d"],
  [/^interface/, "_xlag_interfaces"],
];

const HELPERS = `_xlag_words() { mapfile -t COMPREPLY < <(compgen -W "$*" -- "$word"); }

_xlag_paths() {
  compopt -o filenames 2>/dev/null
  mapfile -t COMPREPLY < <(compgen "$1" -- "$word")
}

# Not by compgen -W, which would expand what an interface's name contains.
_xlag_interfaces() {
  local path
  compopt -o filenames 2>/dev/null
  for path in /sys/class/net/"$word"*; do [ ! -d "$path" ] || COMPREPLY+=("\${path##*/}"); done
}`;

const words = (list) => `_xlag_words ${list.join(" ")}`;

function offer(name, choices) {
  return choices ? words(choices) : (OFFERS.find(([pattern]) => pattern.test(name))?.[1] ?? ":");
}

function commandCase(command) {
  const options = command.options.filter(({ hidden }) => !hidden);
  const values = options
    .filter(({ required }) => required)
    .map(({ short, long, flags, argChoices }) => {
      const names = [short, long].filter(Boolean).join(" | ");
      return `        ${names}) ${offer(/<(.*)>/.exec(flags)[1], argChoices)}; return ;;`;
    });
  const [first] = command.registeredArguments;
  const flags = words([...options.map(({ long }) => long), "--help"]);
  const operand = first === undefined ? flags : offer(first.name(), first.argChoices);
  // A choice that has been made is not offered again.
  const made = first?.argChoices
    ? ` || " \${COMP_WORDS[*]:2:COMP_CWORD-2} " =~ \\ (${first.argChoices.join("|")})\\  `
    : " ";
  return [
    `    ${command.name()})`,
    ...(values.length > 0 ? ["      case $before in", ...values, "      esac"] : []),
    `      if [[ $word == -*${made}]]; then ${flags}; else ${operand}; fi`,
    "      ;;",
  ].join("\n");
}

export function bashCompletion(program) {
  const names = program.commands.map((command) => command.name());
  return `# Completion for xlag(8)

${HELPERS}

_xlag() {
  local word=\${COMP_WORDS[COMP_CWORD]} before=\${COMP_WORDS[COMP_CWORD - 1]}
  COMPREPLY=()
  if ((COMP_CWORD == 1)); then
    ${words([...names, "help", "--help", "--version"])}
    return
  fi
  case \${COMP_WORDS[1]} in
    help) ${words(names)} ;;
${program.commands.map(commandCase).join("\n")}
  esac
}

complete -F _xlag xlag
`;
}
