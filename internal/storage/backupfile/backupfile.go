// Package backupfile is the backup file: a line with the format's name and version, a line of JSON, a
// cut's stream, and the SHA-256 of all that.
package backupfile

import (
	"bufio"
	"bytes"
	"crypto/sha256"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"time"
)

const (
	firstLine     = "ppaxos-backup %d\n"
	formatVersion = 1
)

// Header says what a backup is of.
type Header struct {
	Cluster    uint32    `json:"cluster"`
	App        string    `json:"app"`
	Partitions int       `json:"partitions"`
	Replica    string    `json:"replica"`
	Taken      time.Time `json:"taken"`
}

// Write writes a backup of a cut's stream, and returns the SHA-256 of all that it wrote.
func Write(to io.Writer, header Header, stream io.Reader) ([]byte, error) {
	hash := sha256.New()
	out := io.MultiWriter(to, hash)
	_, err := fmt.Fprintf(out, firstLine, formatVersion)
	if err == nil {
		err = json.NewEncoder(out).Encode(header)
	}
	if err == nil {
		_, err = io.Copy(out, stream)
	}
	if err == nil {
		_, err = out.Write(hash.Sum(nil))
	}
	return hash.Sum(nil), err
}

// Archive is a backup whose header has been read.
type Archive struct {
	Header
	file io.ReaderAt
	// The stream lies between start and end.
	start, end int64
}

var errDamaged = errors.New("the backup is damaged or incomplete")

// Open reads the header of a backup of size bytes.
func Open(file io.ReaderAt, size int64) (*Archive, error) {
	lines := bufio.NewReader(io.NewSectionReader(file, 0, size))
	line, _ := lines.ReadSlice('\n')
	var version int
	if _, err := fmt.Sscanf(string(line), firstLine, &version); err != nil || version < 1 {
		return nil, errors.New("it is not a ppaxos backup; if it is compressed, unpack it first")
	}
	if version > formatVersion {
		return nil, fmt.Errorf("the backup has format version %d and this ppaxos reads %d: upgrade ppaxos", version, formatVersion)
	}
	a := &Archive{file: file, start: int64(len(line)), end: size - sha256.Size}
	line, err := lines.ReadSlice('\n')
	if a.start += int64(len(line)); err != nil || json.Unmarshal(line, &a.Header) != nil || a.start > a.end {
		return nil, errDamaged
	}
	return a, nil
}

// Check reads the whole backup, copying it to progress, and compares its checksum.
func (a *Archive) Check(progress io.Writer) error {
	hash, stored := sha256.New(), make([]byte, sha256.Size)
	if _, err := io.Copy(io.MultiWriter(hash, progress), io.NewSectionReader(a.file, 0, a.end)); err != nil {
		return err
	}
	if _, err := io.ReadFull(io.NewSectionReader(a.file, a.end, sha256.Size), stored); err != nil {
		return err
	}
	if !bytes.Equal(stored, hash.Sum(nil)) {
		return fmt.Errorf("%w: its checksum does not match", errDamaged)
	}
	return nil
}

// Stream returns the cut's stream from its start.
func (a *Archive) Stream() *io.SectionReader {
	return io.NewSectionReader(a.file, a.start, a.end-a.start)
}
