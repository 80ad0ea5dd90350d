package server

import (
	"net/http"
	"time"
)

// Stream is a response that may last, as long as its reader keeps up. It holds nothing back.
type Stream struct{ Response http.ResponseWriter }

func (s Stream) Write(data []byte) (int, error) {
	control := http.NewResponseController(s.Response)
	if err := control.SetWriteDeadline(time.Now().Add(writeStall)); err != nil {
		return 0, err
	}
	written, err := s.Response.Write(data)
	if err != nil {
		return written, err
	}
	return written, control.Flush()
}
