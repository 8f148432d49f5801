// Just enough of the protobuf wire format for the few messages on the hot path, where the library's
// general codec costs as much as the decision.

/** The tag of a field that holds an integer or a boolean. */
export const varintTag = (field: number) => field << 3;
/** The tag of a field that holds a string, bytes or a message. */
export const bytesTag = (field: number) => (field << 3) | 2;

/** Buffer's own conversions, without the argument handling of `toString` and `write`. */
export interface Utf8Buffer extends Buffer {
  utf8Slice(start: number, end: number): string;
  utf8Write(text: string, offset: number): number;
}
