// Package chaos holds the test behind `make chaos`: real processes in network namespaces are killed,
// stopped, wiped and cut off under load, and the clients' history must stay linearizable.
package chaos
