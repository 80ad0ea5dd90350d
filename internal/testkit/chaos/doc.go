// Package chaos holds the test behind `make chaos`: real processes in network namespaces, on UDP and on
// DPDK, are killed, stopped and cut off under load, their disks fill and freeze, their files are damaged,
// put back or wiped, and the clients' history must stay linearizable.
package chaos
