// Prints the facts about a build's commands, as JSON: `node scripts/release/commands.js BUILD`.
// It is a process of its own because the command runs on import, and takes some defaults from the environment.
import { createRequire } from "node:module";
import { join } from "node:path";
import { importFrom } from "./build.js";

function optionFacts(command, option) {
  const name = `${command} ${option.long}`;
  // An on-or-off flag reads its variable itself, and names it only in its description.
  const variable = option.envVar ?? /\(env: (\w+)\)/.exec(option.description)?.[1];
  const facts = [`option ${name} takes ${valuesOf(option)}`];
  facts.push(`option ${name} defaults to ${JSON.stringify(option.defaultValue) ?? "nothing"}`);
  if (option.short) {
    facts.push(`option ${name} is also ${option.short}`);
  }
  if (variable) {
    facts.push(`option ${name} is also ${variable}`);
  }
  for (const choice of option.argChoices ?? []) {
    facts.push(`option ${name} may be ${choice}`);
  }
  return facts;
}

function valuesOf({ variadic, required, optional }) {
  if (variadic) {
    return "several values";
  }
  return required || optional ? "a value" : "no value";
}

function commandFacts(command, name) {
  // As one fact, so that a new requirement shows as a change.
  const required = [
    ...command.registeredArguments.filter((argument) => argument.required).map(() => "an argument"),
    ...command.options.filter((option) => option.mandatory).map((option) => option.long),
  ];
  return [
    `command ${name} requires ${required.sort().join(", ") || "nothing"}`,
    ...command.aliases().map((alias) => `command ${name} is also ${alias}`),
    ...command.registeredArguments.map(
      ({ defaultValue }, i) =>
        `argument ${i + 1} of ${name} defaults to ${JSON.stringify(defaultValue) ?? "nothing"}`,
    ),
    ...command.options.flatMap((option) => optionFacts(name, option)),
    ...command.commands.flatMap((child) => commandFacts(child, `${name} ${child.name()}`)),
  ];
}

const [build] = process.argv.slice(2);
const { Command } = createRequire(join(build, "package.json"))("commander");
Command.prototype.parseAsync = async function describeInstead() {
  console.log(JSON.stringify(commandFacts(this, this.name())));
};
await importFrom(build, "cli/main.js");
