// A method that has no codec of its own is read and written by @bufbuild/protobuf.
export const quickAuthorize = undefined;
export const quickBatch = undefined;
export const quickCheck = undefined;
