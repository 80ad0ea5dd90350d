package packet

// Outbox collects the packets that protocol code wants sent. Its memory is reused after Reset, so
// it stops allocating once it has held its largest burst. The zero Outbox is ready to use.
type Outbox struct {
	// Packets is what was queued since the last Reset.
	Packets []Packet
	arena   []byte
}

const smallestArena = 16 << 10

// Reserve returns size bytes of unspecified content that stay valid until Reset.
func (o *Outbox) Reserve(size int) []byte {
	used := len(o.arena)
	if used+size > cap(o.arena) {
		// Earlier reservations keep the old arena alive, so nothing is copied.
		o.arena, used = make([]byte, 0, max(2*cap(o.arena), size, smallestArena)), 0
	}
	o.arena = o.arena[:used+size]
	return o.arena[used : used+size : used+size]
}

// Copy returns a copy of data that stays valid until Reset.
func (o *Outbox) Copy(data []byte) []byte {
	reserved := o.Reserve(len(data))
	copy(reserved, data)
	return reserved
}

// Add queues data for one destination without copying it.
func (o *Outbox) Add(to Addr, data []byte) {
	o.Packets = append(o.Packets, Packet{Addr: to, Data: data})
}

// AddAll queues the same data for each destination.
func (o *Outbox) AddAll(to []Addr, data []byte) {
	packets := o.Packets
	for _, addr := range to {
		packets = append(packets, Packet{Addr: addr, Data: data})
	}
	o.Packets = packets
}

// Reset forgets the queued packets and ends every reservation.
func (o *Outbox) Reset() {
	o.Packets = o.Packets[:0]
	o.arena = o.arena[:0]
}
