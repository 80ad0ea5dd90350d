package decode

import "fmt"

func describeDigest(value []byte) string {
	const entrySize = 40
	entries := make([]struct{ Position, Hash, Coarse, VouchedEnd, SeenDurable uint64 }, len(value)/entrySize)
	if rest, ok := take(value, entries); !ok || len(rest) > 0 {
		return describeRaw(value)
	}
	text := "hashes="
	for _, e := range entries {
		text += fmt.Sprintf("[position=%d hash=%#x coarse=%#x vouched_end=%d seen_durable=%d]",
			e.Position, e.Hash, e.Coarse, e.VouchedEnd, e.SeenDurable)
	}
	return text
}

func describeScrub(value []byte) string {
	words := make([]uint64, len(value)/8)
	if rest, ok := take(value, words); !ok || len(rest) > 0 || len(words) == 0 {
		return describeRaw(value)
	}
	return fmt.Sprintf("position=%d digests=%#x", words[0], words[1:])
}
