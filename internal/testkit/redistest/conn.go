// Package redistest compares a server of the Redis protocol with redis-server, byte for byte.
package redistest

import (
	"bufio"
	"fmt"
	"io"
	"net"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/partitioned-paxos/ppaxos/internal/testkit/testbed"
)

// Conn is a client that keeps replies as they came.
type Conn struct {
	t      testing.TB
	socket net.Conn
	in     *bufio.Reader
}

// Dial connects until the test ends.
func Dial(t testing.TB, address string) *Conn {
	t.Helper()
	socket, err := net.Dial("tcp", address)
	testbed.Must(t, err)
	t.Cleanup(func() { _ = socket.Close() })
	return &Conn{t: t, socket: socket, in: bufio.NewReader(socket)}
}

// Close hangs up.
func (c *Conn) Close() { testbed.Must(c.t, c.socket.Close()) }

// Encode returns commands as a client sends them.
func Encode(commands ...[]string) string {
	var out strings.Builder
	for _, args := range commands {
		fmt.Fprintf(&out, "*%d\r\n", len(args))
		for _, arg := range args {
			fmt.Fprintf(&out, "$%d\r\n%s\r\n", len(arg), arg)
		}
	}
	return out.String()
}

// Send writes raw bytes.
func (c *Conn) Send(raw string) {
	c.t.Helper()
	testbed.Must(c.t, c.socket.SetDeadline(time.Now().Add(testbed.Patience)))
	_, err := io.WriteString(c.socket, raw)
	testbed.Must(c.t, err)
}

// Do runs one command.
func (c *Conn) Do(args ...string) string {
	c.t.Helper()
	c.Send(Encode(args))
	return c.Receive()
}

// DoBulks is Do that also returns the bulk strings in the reply.
func (c *Conn) DoBulks(args ...string) (raw string, bulks []string) {
	c.t.Helper()
	c.Send(Encode(args))
	return c.receive()
}

// Receive returns the next reply whole.
func (c *Conn) Receive() string {
	c.t.Helper()
	raw, _ := c.receive()
	return raw
}

// receive also returns the bulk strings in the reply.
func (c *Conn) receive() (raw string, bulks []string) {
	c.t.Helper()
	raw, err := c.in.ReadString('\n')
	testbed.Must(c.t, err)
	count, _ := strconv.Atoi(strings.TrimSpace(raw[1:]))
	switch raw[0] {
	case '$':
		if count >= 0 {
			body := make([]byte, count+len("\r\n"))
			_, err := io.ReadFull(c.in, body)
			testbed.Must(c.t, err)
			return raw + string(body), []string{string(body[:count])}
		}
	case '%', '*':
		if raw[0] == '%' {
			count *= 2
		}
		parts := []string{raw}
		for range count {
			element, inside := c.receive()
			parts, bulks = append(parts, element), append(bulks, inside...)
		}
		raw = strings.Join(parts, "")
	}
	return raw, bulks
}

// Rest waits for the server to hang up, and returns what it sent first.
func (c *Conn) Rest() string {
	c.t.Helper()
	testbed.Must(c.t, c.socket.SetDeadline(time.Now().Add(testbed.Patience)))
	rest, err := io.ReadAll(c.in)
	if failure, ok := err.(net.Error); ok && failure.Timeout() {
		c.t.Fatalf("the server did not hang up after %q", rest)
	}
	return string(rest)
}

// ScanAll follows SCAN's cursors to the end and returns the set of keys.
func (c *Conn) ScanAll(options ...string) map[string]bool {
	c.t.Helper()
	keys := map[string]bool{}
	for cursor := "0"; ; {
		raw, bulks := c.DoBulks(append([]string{"SCAN", cursor}, options...)...)
		if len(bulks) == 0 {
			c.t.Fatalf("SCAN %s %q gave %q", cursor, options, raw)
		}
		for _, key := range bulks[1:] {
			keys[key] = true
		}
		if cursor = bulks[0]; cursor == "0" {
			return keys
		}
	}
}

// StartRedis runs redis-server on loopback until the test ends, and returns its address.
func StartRedis(t testing.TB, options ...string) string {
	t.Helper()
	port := strconv.Itoa(testbed.FreePorts(t))
	fixed := []string{"--bind", "127.0.0.1", "--port", port, "--save", "", "--dir", t.TempDir()}
	testbed.Start(t, "redis-server", append(fixed, options...)...).WaitForOutput("Ready to accept connections")
	return net.JoinHostPort("127.0.0.1", port)
}
