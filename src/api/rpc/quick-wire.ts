// Just enough of the protobuf wire format for the few messages on the hot path, where the library's
// general codec costs as much as the decision.

/** The tag of a field that holds an integer or a boolean. */
export const varintTag = (field: number) => field << 3;
/** The tag of a field that holds a string, bytes or a message. */
export const bytesTag = (field: number) => (field << 3) | 2;
