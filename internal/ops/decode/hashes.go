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
	var head struct {
		Position uint64
		Donors   uint8
	}
	rest, ok := take(value, &head)
	sums := make([]uint64, len(rest)/8)
	if rest, _ = take(rest, sums); !ok || len(rest) > 0 || len(sums) == 0 {
		return describeRaw(value)
	}
	return fmt.Sprintf("position=%d donors=%#b digests=%#x", head.Position, head.Donors, sums)
}
