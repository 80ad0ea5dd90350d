package decode

import (
	"bufio"
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"io"

	"github.com/google/gopacket"
	"github.com/google/gopacket/layers"
	"github.com/google/gopacket/pcapgo"
)

// maxRecord bounds the memory that one record of a damaged file can ask for.
const maxRecord = 16 << 20

var (
	pcapngMagic = []byte("\n\r\r\n")
	errCutShort = errors.New("the file ends in the middle of a record")
)

// capture reads the frames of a pcap or pcapng file.
type capture struct {
	source gopacket.PacketDataSource
	// link is the link type of a pcap file. In pcapng each frame has its own.
	link layers.LinkType
}

func openCapture(file io.Reader) (c *capture, err error) {
	defer guard(&err)
	buffered := bufio.NewReader(file)
	if magic, _ := buffered.Peek(len(pcapngMagic)); bytes.Equal(magic, pcapngMagic) {
		source, err := pcapgo.NewNgReader(&blockChecker{file: buffered}, pcapgo.NgReaderOptions{WantMixedLinkType: true})
		return &capture{source: source}, err
	}
	source, err := pcapgo.NewReader(buffered)
	if err != nil {
		return nil, err
	}
	source.SetSnaplen(maxRecord)
	return &capture{source: source, link: source.LinkType()}, nil
}

// next returns a frame and its link type, or io.EOF after the last.
func (c *capture) next() (frame []byte, info gopacket.CaptureInfo, link layers.LinkType, err error) {
	defer guard(&err)
	frame, info, err = c.source.ReadPacketData()
	if errors.Is(err, io.ErrUnexpectedEOF) || errors.Is(err, io.EOF) && frame != nil {
		err = errCutShort
	}
	link = c.link
	if len(info.AncillaryData) > 0 {
		link, _ = info.AncillaryData[0].(layers.LinkType)
	}
	return frame, info, link, err
}

// guard turns a panic into an error: pcapgo indexes and divides by numbers from the file unchecked.
func guard(err *error) {
	if cause := recover(); cause != nil {
		*err = fmt.Errorf("the file is damaged: %v", cause)
	}
}

// blockChecker passes on only whole pcapng blocks with sane lengths. pcapgo would take a file that
// was cut short for one that has ended.
type blockChecker struct {
	file  *bufio.Reader
	order binary.ByteOrder
	block bytes.Buffer
}

func (b *blockChecker) Read(into []byte) (int, error) {
	if b.block.Len() == 0 {
		if err := b.fill(); err != nil {
			return 0, err
		}
	}
	return b.block.Read(into)
}

func (b *blockChecker) fill() error {
	const smallestBlock, byteOrderMagic = 12, 0x1a2b3c4d
	head, err := b.file.Peek(smallestBlock)
	if len(head) > 0 && errors.Is(err, io.EOF) {
		return errCutShort
	} else if err != nil {
		return err
	}
	if bytes.HasPrefix(head, pcapngMagic) {
		b.order = binary.LittleEndian
		if binary.BigEndian.Uint32(head[8:]) == byteOrderMagic {
			b.order = binary.BigEndian
		}
	}
	size := b.order.Uint32(head[4:])
	if size < smallestBlock || size > maxRecord {
		return fmt.Errorf("the file is damaged: a block claims %d bytes", size)
	}
	if _, err := io.CopyN(&b.block, b.file, int64(size)); errors.Is(err, io.EOF) {
		return errCutShort
	} else if err != nil {
		return err
	}
	return b.checkFrameLength(b.block.Bytes())
}

func (b *blockChecker) checkFrameLength(block []byte) error {
	const obsoletePacket, simplePacket, enhancedPacket = 2, 3, 6
	var offset int
	switch b.order.Uint32(block) {
	case obsoletePacket, enhancedPacket:
		offset = 20
	case simplePacket:
		offset = 8
	default:
		return nil
	}
	if len(block) < offset+4 || b.order.Uint32(block[offset:]) > maxRecord {
		return errors.New("the file is damaged: a frame has an impossible length")
	}
	return nil
}
