// The man page, from the same descriptions as `xlag --help`.

const DESCRIPTION = [
  "xlag makes several Linux machines look like one switch or router. A server bonds its links to them as usual, and carries on when a cable or a whole machine fails.",
  "The machines form a portal. Give each a configuration, try it with xlag check, and start the service with systemctl enable --now xlag. Then xlag status says how it is.",
];

const SECTIONS = {
  SIGNALS: {
    SIGHUP: "Reload the configuration.",
    "SIGTERM, SIGINT":
      "Exit, and leave the data plane forwarding for the next daemon. systemctl restart sends SIGTERM.",
    SIGUSR2: "Leave the portal and remove the data plane. systemctl stop sends it.",
  },
  ENVIRONMENT: {
    XLAG_LOG_LEVEL: "debug, info (the default), warn, error or silent.",
    XLAG_DEBUG: "With 1, an error comes with its stack trace.",
  },
  FILES: {
    "/etc/xlag/xlag.yaml": "The configuration.",
    "/run/xlag": "The control socket and the restart state.",
    "/sys/fs/bpf/xlag": "The data plane, which outlives the daemon.",
    "/usr/share/doc/xlag/docs": "The manual. Start with tutorial.md; configuration.md has every key.",
    "/usr/share/doc/xlag/examples": "Configurations to start from.",
  },
};

/** A line that began with a dot or an apostrophe would be a request to the formatter. */
const escaped = (text) => text.replaceAll("\\", "\\e").replaceAll("-", "\\-").replace(/^[.']/gm, "\\&$&");
const item = (term, text) => [".TP", `\\fB${escaped(term)}\\fR`, escaped(text)];

function commandSection(command) {
  const help = command.createHelp();
  const sentence = (text) => `${text.charAt(0).toUpperCase()}${text.slice(1)}.`;
  return [
    `.SS "${escaped(help.commandUsage(command))}"`,
    escaped(sentence(command.description())),
    ...help
      .visibleArguments(command)
      .flatMap((each) => item(help.argumentTerm(each), help.argumentDescription(each))),
    ...command.options
      .filter(({ hidden }) => !hidden)
      .flatMap((each) => item(help.optionTerm(each), help.optionDescription(each))),
  ];
}

export function manualPage(program) {
  return [
    `.TH XLAG 8 "" "xlag ${program.version()}" "System Manager's Manual"`,
    ".ad l",
    ".nh",
    ".SH NAME",
    `xlag \\- ${escaped(program.description().replace(/^M/, "m").replace(/\.$/, ""))}`,
    ".SH SYNOPSIS",
    "\\fBxlag\\fR \\fIcommand\\fR [\\fIoptions\\fR]",
    ".SH DESCRIPTION",
    DESCRIPTION.map(escaped).join("\n.PP\n"),
    ".SH COMMANDS",
    ...program.commands.flatMap(commandSection),
    ...Object.entries(SECTIONS).flatMap(([title, items]) => [
      `.SH ${title}`,
      ...Object.entries(items).flatMap(([term, text]) => item(term, text)),
    ]),
    '.SH "EXIT STATUS"',
    "0 on success. An error goes to standard error, with status 1.",
    '.SH "SEE ALSO"',
    "\\fBsystemctl\\fR(1), \\fBip\\-link\\fR(8), \\fBethtool\\fR(8)",
    "",
  ].join("\n");
}
