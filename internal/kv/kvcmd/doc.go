// Package kvcmd is the key-value state machine and the encoding of its commands and replies.
//
// A command is a list of operations, built by appending one after another, that run in order and
// take effect together. Its reply lists their results in the same order. An operation is a code
// and its fields; a field is a varint, or bytes after their length as a varint. Package keyspace
// decides how keys are stored.
//
// Commands and replies are stored, so a code never changes its meaning. A replica rejects a
// command with a code that it does not know, or that the log's level does not have yet.
//
// # Adding a command
//
// A Redis command that existing operations can express needs only the gateway: a row in its table of
// commands, a function that appends the operations and renders their results, and a form in package
// redistest, which compares it with redis-server. That works in transactions and scripts at once, and
// needs no new replicas. Otherwise add an operation first:
//
//  1. Put its code at the end of the list in command.go. If the last level has been released, the code
//     needs a new one, since replicas of two versions must agree on every reply.
//  2. Write its Append function, which says what its results are, and beside it the function that runs
//     it. That must be deterministic, check everything that it was sent, change nothing if it fails,
//     and count in keyspace.Work whatever is not constant time.
//  3. Give it a row in the table in operation.go, and an example in the tests, which also seeds the fuzzer.
package kvcmd
