package decode

import (
	"encoding/binary"
	"fmt"
	"net/netip"
	"time"
)

// take reads a fixed structure from the start of data and returns the rest.
func take(data []byte, into any) (rest []byte, ok bool) {
	size, err := binary.Decode(data, binary.BigEndian, into)
	return data[size:], err == nil
}

func nameOf(number uint8, names ...string) string {
	if int(number) < len(names) && names[number] != "" {
		return names[number]
	}
	return fmt.Sprint(number)
}

// Bytes are printed with %+q throughout, so that nothing in a capture can steer a terminal.
func describeRaw(value []byte) string { return fmt.Sprintf("value=%+q", value) }

var kindNames = []string{"", "register", "commands", "fragment", "close", "marker", "cut", "level", "reading"}

// describeValue prints the envelope of a log's value. A capture does not say which log is the extra
// one, so there the set of partitions shows as the first eight bytes of the body.
func describeValue(value []byte) string {
	var envelope struct {
		Kind, Responders uint8
		IP               [4]byte
		Port             uint16
		Client           uint32
		Session          uint64
		Seq, Floor       uint32
	}
	body, ok := take(value, &envelope)
	if !ok {
		return describeRaw(value)
	}
	const retryBit = 0x80
	retry := ""
	if envelope.Responders&retryBit != 0 {
		retry = " retry"
	}
	return fmt.Sprintf("kind=%s responders=%#b%s reply_to=%v client=%#x session=%d seq=%d floor=%d %s",
		nameOf(envelope.Kind, kindNames...), envelope.Responders&^retryBit, retry,
		netip.AddrPortFrom(netip.AddrFrom4(envelope.IP), envelope.Port), envelope.Client, envelope.Session,
		envelope.Seq, envelope.Floor, describeBody(envelope.Kind, body))
}

func describeBody(kind uint8, body []byte) string {
	var reading struct {
		Wall    int64
		Applied uint64
		Flags   uint8
	}
	// A reading is the end of its body, after the set of partitions if there is one.
	partitions := len(body) - binary.Size(reading)
	if nameOf(kind, kindNames...) != "reading" || partitions != 0 && partitions != 8 {
		return fmt.Sprintf("body=%+q", body)
	}
	take(body[partitions:], &reading)
	text := fmt.Sprintf("wall=%s applied=%d state=[%s]",
		time.UnixMicro(reading.Wall).UTC().Format(time.RFC3339Nano), reading.Applied, bitNames(reading.Flags, "asks", "impatient"))
	if partitions > 0 {
		text += fmt.Sprintf(" partitions=%#b", binary.BigEndian.Uint64(body))
	}
	return text
}

func describeReply(value []byte) string {
	var head struct {
		Session            uint64
		Seq, Offset, Total uint32
		Status             uint8
	}
	part, ok := take(value, &head)
	if !ok {
		return describeRaw(value)
	}
	return fmt.Sprintf("status=%s session=%d seq=%d offset=%d total=%d result=%+q",
		nameOf(head.Status, "", "done", "registered", "unknown_session", "held", "resend"),
		head.Session, head.Seq, head.Offset, head.Total, part)
}

func describeView(value []byte) string {
	var head struct{ Leader, Preferred, Flags, Logs uint8 }
	rest, ok := take(value, &head)
	logs := make([]struct {
		Round    uint32
		Frontier uint64
	}, head.Logs)
	if _, whole := take(rest, logs); !ok || !whole {
		return describeRaw(value)
	}
	text := fmt.Sprintf("leader=%d preferred=%d state=[%s]", head.Leader, head.Preferred, bitNames(head.Flags, "hears_replicas", "admitted"))
	for i, log := range logs {
		text += fmt.Sprintf(" log%d=[round=%d.%d frontier=%d]", i, log.Round>>8, log.Round&0xff, log.Frontier)
	}
	return text
}

func describeReport(value []byte) string {
	var head struct {
		Flags, Excluded, Levels, Logs uint8
		Seal, ExcludedEpoch           uint32
	}
	rest, ok := take(value, &head)
	logs := make([]struct{ Applied, Durable uint64 }, head.Logs)
	rest, whole := take(rest, logs)
	if !ok || !whole {
		return describeRaw(value)
	}
	text := fmt.Sprintf("state=[%s] seal=%#x", bitNames(head.Flags, "joining", "formed", "confirmed", "open", "keeps-stores", "disputes"), head.Seal)
	if head.Levels != 0 {
		text += fmt.Sprintf(" knows_level=%d recorded_level=%d", head.Levels&0xf, head.Levels>>4)
	}
	if len(rest) >= 8 {
		text += fmt.Sprintf(" restored_from=%#x", binary.BigEndian.Uint64(rest))
	}
	if head.Excluded != 0 {
		text += fmt.Sprintf(" excluded=%#b excluded_epoch=%d", head.Excluded, head.ExcludedEpoch)
	}
	for i, log := range logs {
		text += fmt.Sprintf(" log%d=[applied=%d durable=%d]", i, log.Applied, log.Durable)
	}
	return text
}

func describePadding(value []byte) string { return fmt.Sprintf("length=%d", len(value)) }

func describeEcho(value []byte) string {
	var body struct {
		_                                      uint16
		IP                                     [4]byte
		Port, Partitions, MTU, MaxValue, Asked uint16
	}
	if _, ok := take(value, &body); !ok {
		return describeRaw(value)
	}
	return fmt.Sprintf("source=%v partitions=%d mtu=%d max_value=%d asked=%d length=%d",
		netip.AddrPortFrom(netip.AddrFrom4(body.IP), body.Port), body.Partitions, body.MTU, body.MaxValue, body.Asked, len(value))
}
