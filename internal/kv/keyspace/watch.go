package keyspace

// Watch returns a version that the key keeps until it is written or dies, or until nobody has watched
// it for the lease. It works for a missing key too. Versions are never used again.
func Watch(s *Space, key []byte, lease int64) int64 {
	e := s.Load(key)
	if e.version == 0 {
		e.version = s.Token(key)
	}
	e.watchedUntil = max(e.watchedUntil, s.After(lease))
	s.store(&e)
	return e.version
}

// Unchanged reports whether the key still has a version that Watch gave.
func Unchanged(s *Space, key []byte, version int64) bool {
	return version != 0 && s.Load(key).version == version
}

// Reserve blocks commands with higher tickets from writing the key, until it is written, released or the
// lease ends. It takes the key from a higher ticket, so the lowest never waits. A reservation only lets
// a script finish on a key that others keep writing: safety rests on versions alone.
func Reserve(s *Space, key []byte, lease int64) {
	e := s.Load(key)
	s.Blocked = s.Blocked || s.reservedForOther(&e)
	e.ticket, e.reservedUntil = s.Ticket, s.After(lease)
	s.store(&e)
}

// Release ends the command's own reservation of a key.
func Release(s *Space, key []byte) {
	if e := s.Load(key); e.ticket != 0 && e.ticket == s.Ticket {
		e.ticket, e.reservedUntil = 0, 0
		s.store(&e)
	}
}

func (s *Space) reservedForOther(e *Entry) bool {
	return e.ticket != 0 && e.ticket < s.Ticket && !s.passed(e.reservedUntil)
}
