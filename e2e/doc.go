// Package e2e tests the real ppaxos binary, as separate processes. Some of its tests need root, for
// network namespaces and mounts.
package e2e
