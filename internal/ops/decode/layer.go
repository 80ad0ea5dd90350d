// Package decode prints the Paxos messages in a packet capture. Its gopacket layer is written from
// docs/wire-format.md and shares no code with internal/protocol/wire, so that tests can check each by the other.
package decode

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"

	"github.com/google/gopacket"
)

// LayerTypePaxos is the type of a Paxos layer. gopacket leaves numbers from 2000 to applications.
var LayerTypePaxos = gopacket.RegisterLayerType(2147, gopacket.LayerTypeMetadata{
	Name: "Paxos", Decoder: gopacket.DecodeFunc(decodePaxos),
})

// Header is the start of a message, field by field as on the wire.
type Header struct {
	Version, Type, Flags, Sender uint8
	Cluster, Epoch               uint32
	Log, Length                  uint16
	Inst, Round, VRound, Lap     uint32
	Token, Nonce, Promise        uint32
}

const (
	version = 1
	// paddedValue is the least room that a value takes.
	paddedValue = 96
)

var headerSize = binary.Size(Header{})

// Paxos is one message.
type Paxos struct {
	Header
	// Value has no padding.
	Value []byte

	contents, rest []byte
}

// ErrNotPaxos is a payload that does not start with a header of this version and a known type.
var ErrNotPaxos = errors.New("not a Paxos message")

// LayerType returns LayerTypePaxos.
func (p *Paxos) LayerType() gopacket.LayerType { return LayerTypePaxos }

// LayerContents returns the whole message.
func (p *Paxos) LayerContents() []byte { return p.contents }

// LayerPayload returns what follows the message. A capture on the sending host shows a run of
// messages as one datagram, because segmentation offload splits it later.
func (p *Paxos) LayerPayload() []byte { return p.rest }

// DecodeFromBytes reads the message at the start of data. When that is cut short, it sets the header
// and the part of the value that is there, and returns an error.
func (p *Paxos) DecodeFromBytes(data []byte, feedback gopacket.DecodeFeedback) error {
	*p = Paxos{contents: data}
	if _, err := binary.Decode(data, binary.BigEndian, &p.Header); err != nil || p.Version != version || types[p.Type].name == "" {
		return ErrNotPaxos
	}
	p.Value = data[headerSize:min(len(data), headerSize+int(p.Length))]
	size := headerSize + max(int(p.Length), paddedValue)
	if len(data) < size {
		feedback.SetTruncated()
		return fmt.Errorf("truncated to %d of %d bytes", len(data), size)
	}
	p.contents, p.rest = data[:size], data[size:]
	return nil
}

// SerializeTo writes the message. With FixLengths it first sets Length from Value.
func (p *Paxos) SerializeTo(buffer gopacket.SerializeBuffer, options gopacket.SerializeOptions) error {
	if options.FixLengths {
		p.Length = uint16(len(p.Value))
	}
	message, err := binary.Append(nil, binary.BigEndian, &p.Header)
	if err != nil {
		return err
	}
	message = bytes.Join([][]byte{message, p.Value, make([]byte, max(paddedValue-len(p.Value), 0))}, nil)
	room, err := buffer.PrependBytes(len(message))
	copy(room, message)
	return err
}

func decodePaxos(data []byte, builder gopacket.PacketBuilder) error {
	p := &Paxos{}
	err := p.DecodeFromBytes(data, builder)
	if !errors.Is(err, ErrNotPaxos) {
		builder.AddLayer(p)
	}
	if err != nil {
		return err
	}
	return builder.NextDecoder(gopacket.DecodeFunc(decodePaxos))
}
