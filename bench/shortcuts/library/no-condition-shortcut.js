// A condition that has no shortcut is evaluated by @bufbuild/cel.
export const compileShortcut = () => undefined;
