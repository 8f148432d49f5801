// CPU time and memory from /proc. A server's descendants count too, so forking cannot hide either.
import { readdirSync, readFileSync } from "node:fs";

/** The unit of /proc/PID/stat, which Linux keeps at 100 whatever the kernel's own tick. */
const TICKS_PER_SECOND = 100;

export function cpuSeconds(pid) {
  return family(pid).reduce((sum, member) => sum + member.ticks, 0) / TICKS_PER_SECOND;
}

/**
 * The time of one process's living threads, to the nanosecond. Ticks are too coarse for a short
 * turn.
 */
export function exactCpuSeconds(pid) {
  const nanoseconds = (thread) => Number(read(pid, `task/${thread}/schedstat`).split(" ")[0]);
  return readdirSync(`/proc/${pid}/task`).reduce((sum, each) => sum + nanoseconds(each), 0) / 1e9;
}

/** The highest resident set size since the start, which no sampling could miss. */
export function peakRssBytes(pid) {
  const peakKiB = (member) => Number(/^VmHWM:\s+(\d+)/m.exec(read(member.pid, "status"))?.[1] ?? 0);
  return family(pid).reduce((sum, member) => sum + peakKiB(member), 0) * 1024;
}

/** The cores that this process may run on. */
export function allowedCores() {
  const ranges = /^Cpus_allowed_list:\s+(\S+)/m.exec(read("self", "status"))[1].split(",");
  return ranges.flatMap((range) => {
    const [first, last = first] = range.split("-").map(Number);
    return Array.from({ length: last - first + 1 }, (_, i) => first + i);
  });
}

function family(pid) {
  const everyone = readdirSync("/proc")
    .filter((name) => /^\d+$/.test(name))
    .map((name) => {
      const stat = read(name, "stat");
      // The command's name, in brackets, may itself hold spaces and brackets.
      const fields = stat.slice(stat.lastIndexOf(")") + 2).split(" ");
      return {
        pid: Number(name),
        parent: Number(fields[1]),
        ticks: Number(fields[11]) + Number(fields[12]),
      };
    });
  const members = everyone.filter((other) => other.pid === pid);
  for (const member of members) {
    members.push(...everyone.filter((other) => other.parent === member.pid));
  }
  return members;
}

function read(pid, file) {
  try {
    return readFileSync(`/proc/${pid}/${file}`, "utf8");
  } catch (error) {
    // A process may end between the listing and the read.
    if (error.code === "ENOENT" || error.code === "ESRCH") {
      return "";
    }
    throw error;
  }
}
