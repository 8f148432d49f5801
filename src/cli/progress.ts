const WIDTH = 30;

/** A progress bar on a terminal's standard error, and nothing anywhere else. */
export class Progress {
  show(share: number, label: string): void {
    const filled = Math.round(Math.min(1, share) * WIDTH);
    this.#write(`[${"#".repeat(filled)}${"-".repeat(WIDTH - filled)}] ${label}`);
  }

  clear(): void {
    this.#write("");
  }

  #write(line: string): void {
    if (process.stderr.isTTY) {
      process.stderr.write(`\r\x1b[K${line}`);
    }
  }
}
