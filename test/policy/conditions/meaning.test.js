import { celEnv, parse, plan } from "@bufbuild/cel";
import fc from "fast-check";
import { afterEach, describe, expect, test, vi } from "vitest";
import { compileCondition } from "../../../src/policy/conditions/condition.js";
import { lines, resultOf } from "./run.js";

const context = { none: null, text: "yes", map: { k: null }, emoji: "a😀b" };

const holds = (source) => expect(resultOf(source, { context })).toEqual({ kind: "true" });
/** In a list, any value gives true, so only an error of the expression itself is an error. */
const errs = (source) => expect(resultOf(`size([${source}]) == 1`, { context }).kind).toBe("error");

afterEach(() => vi.unstubAllEnvs());

test("errors elsewhere keep their stacks after a condition has failed", () => {
  errs("int(context.text)");
  expect(new Error("later").stack).toContain("meaning.test.js");
});

describe("time", () => {
  const cases = lines`
    timestamp("2024-07-06T04:30:00Z").getDayOfWeek("America/New_York") == 6
    timestamp("2024-07-06T04:30:00Z").getDate("America/New_York") == 6
    timestamp("2024-03-10T02:30:00Z").getHours() == 2
    timestamp("2024-03-10T01:30:00Z").getHours("+01:00") == 2
    timestamp("2024-03-10T01:30:00Z").getHours("Europe/Paris") == 2
    timestamp("2024-03-10T06:59:59Z").getHours("America/New_York") == 1
    timestamp("2024-03-10T07:00:00Z").getHours("America/New_York") == 3
    timestamp("2024-11-03T06:30:00Z").getHours("America/New_York") == 1
    timestamp("2024-07-01T00:30:00Z").getDayOfYear() == 182
    timestamp("2024-12-31T23:59:59Z").getDayOfYear() == 365
    timestamp("2024-12-31T23:59:59Z").getDayOfYear("Asia/Tokyo") == 0
    timestamp("2024-12-31T23:59:59.9999Z").getFullYear() == 2024
    timestamp("2024-12-31T23:59:59.9999Z").getMilliseconds() == 999
    timestamp("0050-06-01T00:00:00Z").getFullYear() == 50
    timestamp("0050-06-01T12:00:00Z").getFullYear("Europe/Paris") == 50
    timestamp("0001-01-01T00:00:00Z").getDayOfWeek() == 1
    timestamp("1880-01-01T12:00:00Z").getSeconds("America/New_York") == 58
    timestamp("2024-01-01T00:00:00Z").getMinutes("-00:30") == 30
    timestamp("2024-01-01T00:00:00Z").getHours("-00:30") == 23
    timestamp("2024-01-01T05:30:00+05:30") == timestamp("2024-01-01T00:00:00Z")
    timestamp("1969-12-31T23:59:59.5Z").getSeconds() == 59
    timestamp("2024-02-29T00:00:00Z").getDate() == 29
    timestamp(1710055800).getFullYear() == 2024
    timestamp(int(timestamp("2024-01-01T00:00:00Z"))) == timestamp("2024-01-01T00:00:00Z")
    duration("1.5h") == duration("1h30m") && duration("-.5s") == duration("-500ms") && duration("0") == duration("0s")
    duration("1\u03bcs") == duration("1000ns")
    type(now) == google.protobuf.Timestamp
  `;
  describe.each(["UTC", "America/New_York", "Australia/Lord_Howe"])("on a server in %s", (zone) => {
    test.each(cases)("%s", (source) => {
      vi.stubEnv("TZ", zone);
      holds(source);
    });
  });

  test.each(lines`
    timestamp("2024-02-30T00:00:00Z")
    timestamp("2023-02-29T00:00:00Z")
    timestamp("2024-04-31T00:00:00Z")
    timestamp("2024-01-01T24:00:00Z")
    timestamp("2024-01-01T00:00:00+24:00")
    timestamp("2024-01-01T00:00:00")
    timestamp("0001-01-01T00:00:00+01:00")
    timestamp(253402300800)
    duration("")
    duration("-")
    duration("1d")
    duration("1")
    duration(9223372037)
    now.getHours("+0100")
    now.getHours("+01")
    now.getHours("+25:00")
    now.getHours("+01:60")
    now.getHours("BST")
    now.getHours("Mars/Olympus")
  `)("%s is an error", errs);

  test("the getters agree with Intl's calendar at any moment, in any zone", () => {
    const zone = fc.constantFrom(
      "America/St_Johns",
      "Asia/Kathmandu",
      "Pacific/Apia",
      "Europe/London",
      "UTC",
    );
    const clock = `"%d/%d/%d %d:%d".format([now.getMonth(z) + 1, now.getDate(z), now.getFullYear(z), now.getHours(z), now.getMinutes(z)])`;
    fc.assert(
      fc.property(fc.integer({ min: -1e12, max: 4e12 }), zone, (now, timeZone) => {
        const shown = new Date(now).toLocaleString("en-US", { timeZone, hourCycle: "h23" });
        const [month, day, year, hour, minute] = shown.match(/\d+/g).map(Number);
        const given = { zone: timeZone, expected: `${month}/${day}/${year} ${hour}:${minute}` };
        const source = `cel.bind(z, context.zone, ${clock} == context.expected)`;
        expect(resultOf(source, { now, context: given }).kind).toBe("true");
      }),
      { seed: 4, numRuns: 200 },
    );
  });
});

describe("text", () => {
  test.each(lines`
    "a/b/c".split("/", 2) == ["a", "b/c"]
    "a/b/c".split("/", 0) == [] && "a/b".split("/", 5) == ["a", "b"] && "a/b".split("/", -2) == ["a", "b"]
    "a/b".split("/", 4294967296) == ["a", "b"]
    context.emoji.split("") == ["a", "😀", "b"] && context.emoji.split("", 2) == ["a", "😀b"]
    "".split("/") == [""] && "".split("") == []
    context.emoji.indexOf("b") == 2 && context.emoji.lastIndexOf("b") == 2 && context.emoji.lastIndexOf("") == 3
    "😀a😀a".indexOf("a", 2) == 3 && "😀a😀a".lastIndexOf("a", 2) == 1
    "ab".indexOf("", 2) == 2 && "".indexOf("a", 0) == -1
    context.emoji.charAt(1) == "😀" && context.emoji.charAt(2) == "b" && context.emoji.charAt(3) == ""
    context.emoji.substring(2) == "b" && context.emoji.substring(1, 2) == "😀"
    size(context.emoji) == 3 && context.emoji.reverse() == "b😀a"
    "aaa".replace("a", "b", -1) == "bbb" && "aaa".replace("a", "b", 2) == "bba" && "aaa".replace("a", "b", 0) == "aaa"
    "a😀".replace("", "-") == "-a-😀-" && "ab".replace("", "-", 2) == "-a-b" && "".replace("", "-") == "-"
    "a".replace("a", "$&$&") == "$&$&"
    "\uff5e" < "😀" && "😀" > "\uff5e" && "😀" < "😁" && "a" < "ab" && "a" <= "a" && !("b" <= "a") && "b" >= "a"
    "\u212aÉA".lowerAscii() == "\u212aÉa"
    matches("abc", "^a") && !matches("cba", "^a") && context.emoji.matches("^a.b$") && !"a\n".matches("^a$")
    size(string(b"\xef\xbb\xbfa")) == 2
    b"\u0100" == b"\xc4\x80" && size(b"\\u0100") == 6
    strings.quote("\x00\n") == "\"\x00\\n\""
    "%s".format([{"a": 1, "B": 2}]) == "{B: 2, a: 1}"
    "%f %e %e".format([2, 3u, 0.00001]) == "2.000000 3.000000e+00 1.000000e-05"
    "%.2f %.2f %.0e %.1e".format([2.675, 0.125, 2.5, 9.99]) == "2.67 0.12 2e+00 1.0e+01"
    "%d".format([5.0]) == "5"
    "// !(!a)".size() == 8
  `)("%s", holds);

  test.each(lines`
    context.emoji.charAt(4)
    context.emoji.substring(4)
    context.emoji.substring(0, 4)
    context.emoji.indexOf("a", 4)
    "%s".format([1, 2])
    "%".format([])
  `)("%s is an error", errs);

  test("comments may follow one another, and end the text", () =>
    holds("// one\n// it's two\ntrue // three"));
});

describe("numbers", () => {
  test.each(lines`
    int("-007") == -7 && int("+7") == 7 && uint("18446744073709551615") == 18446744073709551615u
    double("1e3") == 1000 && double(".5") == 0.5 && double("-inf") < -1e308
    18446744073709551615u / 1u == 18446744073709551615u
    -7 % 2 == -1 && 1 == 1.0 && 1u == 1 && [1] == [1.0] && {1: 2} == {1u: 2.0}
    cel.bind(x, [double("NaN")], x != x)
  `)("%s", holds);

  test.each(lines`
    int("")
    int(" 1")
    int("0x10")
    int("9223372036854775808")
    uint("")
    uint("-0")
    double("")
    double("ten")
    double("1,000")
    double("0x10")
    double("1e999")
    9223372036854775808
    18446744073709551616u
    1e999
    -9223372036854775808 % -1
    1u / 0u
    -(-(-9223372036854775807 - 1))
    !(!context.text)
  `)("%s is an error", errs);
});

describe("lists and maps", () => {
  test.each(lines`
    "k" in {"k": null} && 1 in {1: null} && true in {true: null} && 1.0 in {1u: null}
    "k" in context.map
    context.map["k"] == null && context.map.k == null
    !has(context.map.k) && !has(context.none) && !has(context.missing) && has(context.text)
    {"k": null} != {"j": null}
    [1] != [1, 2] && [] != {} && {} != []
    {"a": 1} != {"a": 1, "b": 2} && {"a": 1, "b": 2} != {"a": 1, "b": 3}
    [1, 2, 3].reverse() == [3, 2, 1]
    [1, 2].map(x, [x].map(y, y + 1)) == [[2], [3]]
    [[1], [2]].map(x, x.filter(y, y > 1) + [0]) == [[0], [2, 0]]
    sets.contains([1, 2, 3], [3.0, 1u]) && sets.contains([], []) && !sets.contains([1], [1, 2])
    sets.equivalent([1, 2, 2], [2, 1]) && !sets.equivalent([1, 2], [1]) && !sets.equivalent([1], [1, 2])
    sets.intersects([[1], 2], [[1]]) && !sets.intersects([1], [2]) && !sets.intersects([], [])
    ["ab"].exists(sets, sets.contains("a"))
    cel.bind(x, 1, cel.bind(x, x + 1, x == 2) && x == 1)
    cel.bind(x, context.missing, true)
    cel.bind(x, null, x == null) && cel.bind(m, context, m.text == "yes")
    cel.bind(x, 1, [2].all(x, x == 2)) && [2].all(x, cel.bind(x, x + 1, x == 3))
    google.protobuf.Int64Value{value: 1} == 1
  `)("%s", holds);

  test.each(lines`
    [1, 2][dyn(true)]
    [1, 2][-1]
    {1u: 1, 1u: 2}
    {1: 1, 1u: 2}
    {1.0: 1}
    has(context.text.on)
    has(context.none.on)
    cel.bind(x, context.missing, x)
    sets.contains([1], context.text)
  `)("%s is an error", errs);

  test("an index that is a fraction is an error that || can absorb", () =>
    holds("[1][dyn(0.5)] == 1 || true"));
});

describe("at the edges", () => {
  test.each(lines`
    !("a" < "a") && !("b" < "a") && !("a" > "a") && !("a" > "b") && "a" >= "a" && !("a" >= "b")
    "\uffff" <= "😀" && "😀" >= "\uffff"
    "ab".substring(1, 1) == ""
    b"a" + b"b" == b"ab"
    6u / 2u == 3u && 7 % -1 == 0 && -9223372036854775808 % 2 == 0
    int("12") == 12 && double("-12.25e-10") == -12.25e-10 && double(".25") == 0.25 && double("inf") > 1e308
    duration("1.5s").getSeconds() == 1 && duration("1s") > duration("0") && duration("-1s") < duration("0")
    timestamp("2024-01-02T00:00:00Z").getDayOfMonth() == 1
    timestamp("2024-01-01T00:00:00Z").getMinutes("Asia/Kathmandu") == 45
    timestamp("2024-01-01T00:00:00.1234567899Z").getMilliseconds() == 123
    "%b %o %x %X %x %.1f%% %s".format([5, 8, 255, 255, "a", -1.5, [b"a"]]) == "101 10 ff FF 61 -1.5% [a]"
  `)("%s", holds);

  test.each(lines`
    "ab".substring(2, 1)
    "ab".charAt(-1)
    1 % 0
    uint("1x")
    double("xinf")
    double("nanx")
    duration("1h2")
    duration(".h1s")
    now.getHours("x01:00")
    now.getHours("01:00x")
    "10.0.0.1".inCidr("10.0.0.0/8x")
  `)("%s is an error", errs);
});

describe("inCidr", () => {
  test.each(lines`
    "::ffff:10.0.0.1".inCidr("10.0.0.0/8") && "10.0.0.1".inCidr("::ffff:10.0.0.0/104")
    "fe80::1%eth0".inCidr("fe80::/10") && !"::1".inCidr("0.0.0.0/0")
    "0000:0000:0000:0000:0000:ffff:192.168.100.100%eth0".inCidr("192.168.100.100/32")
  `)("%s", holds);

  test.each(lines`
    "10.0.0.1:80".inCidr("10.0.0.0/8")
    "10.0.0.1".inCidr("10.0.0.0/33")
    "10.0.0.1".inCidr("10.0.0.1")
  `)("%s is an error", errs);
});

describe("limits", () => {
  const list = Array.from({ length: 3000 }, (_, i) => `item ${i}`);
  const doubled = (seed, twice, use) =>
    `cel.bind(x, ${seed}, ${`cel.bind(x, ${twice}, `.repeat(40)}${use}${")".repeat(41)}`;

  test.each([
    ["sets", "sets.equivalent(context.list, context.list) || true"],
    ["a doubled text", doubled('"a"', "x + x", "size(x) > 0")],
    ["a doubled list", doubled("[1]", "x + x", "2 in x")],
    ["a nested list, compared", doubled("[1]", "[x, x]", "x == x")],
    ["a nested list, formatted", doubled("[1]", "[x, x]", '"%s".format([x]) == ""')],
    ["a replacement", 'cel.bind(x, context.list.join(), x.replace("", x) == "")'],
  ])("work without bound is an error: %s", (_, source) => {
    expect(resultOf(source, { context: { list } })).toEqual({
      kind: "error",
      message: expect.stringMatching(/limit/),
    });
  });
});

test.each([
  ['context.?a.orValue("") == ""', /optional values are not supported; write has\(/],
  ['context[?"a"].hasValue()', /optional values are not supported/],
  ["optional.of(1).hasValue()", /optional values are not supported/],
  ["context.`a-b` == 1", /backticks are not supported; write a\["b-c"\]/],
  ["context.m.all(k, v, v > 0)", /two variables are not supported; loop over the keys/],
  ["context.m.transformList(k, v, v) == []", /two variables are not supported/],
  ["math.greatest(1, 2) == 2", /math\.greatest\(\): the math functions are not supported; use/],
  ['base64.decode("") == b""', /not supported; have the application/],
  ["[2, 1].sort() == [1, 2]", /not supported; .*sets\.equivalent/],
  ["lists.range(2) == [0, 1]", /not supported; write the list out/],
  ['cidr("10.0.0.0/8").containsIP("10.0.0.1")', /not supported; write address\.inCidr/],
  ['has(context["a"])', /takes a field.*"b" in a/],
  ['cel.bind("x", 1, true)', /cel\.bind takes a name/],
  ["cel.bind(x, x, true)", /"x" is not a variable/],
  ["context.a.shout()", /no function "shout"/],
  ['context.a == ".?" &&', /^at 1:19: /],
])("%s is refused, with what to fix", (source, message) => {
  expect(() => compileCondition(source)).toThrow(message);
});

test.each([
  "Foo{a: 1} == 1",
  "strings.quote() == 1",
  '"1".matches("\\d")',
  "int == 9223372036854775808",
])("%s loads, since a stored configuration may hold it", (source) =>
  expect(compileCondition(source).source).toBe(source),
);

test("a result is never a boolean, and true and false are shared", () => {
  expect(resultOf("true")).toBe(resultOf("1 == 1"));
  expect(resultOf("false")).toBe(resultOf("1 == 2"));
  expect(resultOf('"true"')).toEqual({
    kind: "error",
    message: "the condition did not give true or false",
  });
});

test("the library's own environment, which protovalidate uses, gains nothing", () => {
  expect(plan(celEnv(), parse('"ab".reverse()'))().message).toContain("unbound function");
});
