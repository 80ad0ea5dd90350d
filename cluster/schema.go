package cluster

// formatVersion is the version of the cluster file that this release reads and writes.
const formatVersion = 1

// setting ties a key of the file to a field. Reading and writing both follow these tables.
type setting struct {
	key string
	// field points into the Config. Its type decides the key's syntax.
	field any
	help  string
}

// These types give a field a syntax of its own.
type (
	// positive is a number whose zero means "use the default" in a Config, so a file may not say 0.
	positive int
	// word is one of a few choices, in any case.
	word string
	// location is a path, relative to the file.
	location string
	// locations is a list of such paths.
	locations []string
	// byteSize is a number of bytes, with or without a unit.
	byteSize int64
)

func (c *Config) settings() []setting {
	return []setting{
		{"id", &c.ID, "Keeps the packets and data of different clusters apart. It never changes."},
		{"app", (*word)(&c.App), "The state machine: rocksdb, noop, or the name of your own."},
		{"durability", &c.Durability, "sync survives power loss on every machine, wal on a minority."},
		{"partitions", (*positive)(&c.Partitions), "Logs and stores that run side by side. Fixed once there is data."},
		{"ring_size", (*positive)(&c.RingSize), "Slots in each log's window, a power of two."},
		{"mtu", (*positive)(&c.MTU), "The largest IP packet that the network carries."},
		{"max_value", (*positive)(&c.MaxValue), "Bytes in one instance: what fits the MTU, or 96 with a P4 switch."},
		{"max_sessions", (*positive)(&c.MaxSessions), "Clients that each partition remembers."},
		{"first_instance", &c.FirstInstance, "Where the logs of a new cluster start."},
		{"leader_address", &c.LeaderAddress, "The reserved address that routers steer to the leader."},
		{"client_networks", &c.ClientNetworks, "Anyone who can send from these networks can read and write the data."},
		{"credentials", (*location)(&c.Credentials), "The directory of certificates. Paths are relative to this file."},
		{"encryption", (*word)(&c.Encryption), "required: every packet is encrypted, and only holders of a key are served."},
		{"heartbeat", &c.Heartbeat, "The interval between probes and between reports."},
		{"failure_timeout", &c.FailureTimeout, "The silence after which a node is passed over."},
		{"retry_delay", &c.RetryDelay, "The least time before a proposer sends a command again."},
		{"scrub_interval", &c.ScrubInterval, "The time from the end of one scrub of the data to the next."},
		{"scrub_rate", (*byteSize)(&c.ScrubRate), "What a scrub reads each second on each replica."},
	}
}

func (n *Node) settings() []setting {
	return []setting{
		{"name", &n.Name, ""},
		{"address", &n.Address, "UDP, for the protocol"},
		{"admin", &n.Admin, "TCP, for status, metrics and checkpoints"},
		{"io", &n.IO, ""},
		{"busy_poll", &n.BusyPoll, ""},
		{"eal", &n.EAL, "used when the command line gives no EAL arguments"},
		{"kernel_socket", &n.KernelSocket, "for peers that no port reaches"},
		{"mac", &n.MAC, ""},
		{"pprof", &n.Pprof, ""},
	}
}

func (s *Switch) settings() []setting {
	return append(s.Node.settings(),
		setting{"target", &s.Target, ""},
		setting{"leader", &s.Leader, ""},
		setting{"acceptors", &s.Acceptors, ""},
		setting{"router", &s.Router, "steers requests for leader_address"},
		setting{"data_dir", (*location)(&s.DataDir), ""},
	)
}

func (r *Replica) settings() []setting {
	return append(r.Node.settings(),
		setting{"data_dir", (*location)(&r.DataDir), ""},
		setting{"shard_dirs", (*locations)(&r.ShardDirs), "one for each partition"},
		setting{"rx_cores", &r.RXCores, ""},
		setting{"tx_cores", &r.TXCores, ""},
		setting{"workers", (*positive)(&r.Workers), ""},
		setting{"store_memory", (*byteSize)(&r.StoreMemory), "caches and write buffers of all stores"},
	)
}

func (p *Port) settings() []setting {
	return []setting{
		{"device", &p.Device, ""},
		{"peers", &p.Peers, ""},
		{"vlan", &p.VLAN, ""},
		{"network", &p.Network, ""},
		{"gateway", &p.Gateway, "the next hop outside network"},
		{"software_checksums", &p.SoftwareChecksums, ""},
	}
}

func (l *Link) settings() []setting {
	return []setting{{"port", &l.Port, ""}, {"peers", &l.Peers, ""}}
}
