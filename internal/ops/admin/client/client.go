// Package client sends requests to the admin servers of a cluster's nodes.
package client

import (
	"bytes"
	"context"
	"crypto/tls"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"time"

	"github.com/partitioned-paxos/ppaxos/cluster"
	"github.com/partitioned-paxos/ppaxos/internal/ops/admin/status"
	"github.com/partitioned-paxos/ppaxos/internal/ops/credentials"
)

const (
	// readStall is how long a node may stay silent within a request.
	readStall = 10 * time.Second
	// maxAnswerSize bounds every answer but a stream.
	maxAnswerSize = 1 << 20
)

// Client talks to the admin servers of one cluster.
type Client struct {
	config *cluster.Config
	// nodes has a transport for each name, which accepts only that node's certificate.
	nodes map[string]*http.Transport
}

// New makes a client that presents the certificate in the named file of the credentials directory.
func New(config *cluster.Config, file string) (*Client, error) {
	security, err := credentials.ClientTLS(config.Credentials, file)
	if err != nil {
		return nil, err
	}
	c := &Client{config: config, nodes: map[string]*http.Transport{}}
	for _, node := range Servers(config) {
		dialer := tls.Dialer{NetDialer: &net.Dialer{Timeout: readStall}, Config: credentials.Expecting(security, node.Name)}
		c.nodes[node.Name] = &http.Transport{
			DialTLSContext: func(ctx context.Context, _, _ string) (net.Conn, error) {
				return dialer.DialContext(ctx, "tcp", node.Admin.String())
			},
			DisableCompression: true,
		}
	}
	return c, nil
}

// Servers returns the nodes that have an admin server: the software switches and the replicas.
func Servers(config *cluster.Config) []*cluster.Node {
	var nodes []*cluster.Node
	for i := range config.Switches {
		if config.Switches[i].Target == cluster.Software {
			nodes = append(nodes, &config.Switches[i].Node)
		}
	}
	for i := range config.Replicas {
		nodes = append(nodes, &config.Replicas[i].Node)
	}
	return nodes
}

// Config returns the cluster that the client talks to.
func (c *Client) Config() *cluster.Config { return c.config }

// Close ends the idle connections.
func (c *Client) Close() {
	for _, transport := range c.nodes {
		transport.CloseIdleConnections()
	}
}

// Get returns the body of a node's page.
func (c *Client) Get(ctx context.Context, node, path string) ([]byte, error) {
	body, err := c.Open(ctx, http.MethodGet, node, path, nil)
	if err != nil {
		return nil, err
	}
	answer, err := io.ReadAll(io.LimitReader(body, maxAnswerSize))
	return answer, errors.Join(err, body.Close())
}

// Post sends an argument as JSON, and expects no answer.
func (c *Client) Post(ctx context.Context, node, path string, argument any) error {
	encoded, err := json.Marshal(argument)
	if err != nil {
		return err
	}
	body, err := c.Open(ctx, http.MethodPost, node, path, encoded)
	if err != nil {
		return err
	}
	return body.Close()
}

// Open sends a request and returns the body of a successful answer. The request fails when the node
// keeps the caller waiting for too long at a time, however long it takes in all.
func (c *Client) Open(ctx context.Context, method, node, path string, body []byte) (*Answer, error) {
	transport, known := c.nodes[node]
	if !known {
		return nil, fmt.Errorf("the cluster has no software node named %q", node)
	}
	ctx, cancel := context.WithCancelCause(ctx)
	answer := &Answer{ctx: ctx, cancel: cancel, stall: readStall}
	answer.watchdog = time.AfterFunc(readStall, func() { cancel(fmt.Errorf("silent for %v", readStall)) })
	defer answer.watchdog.Stop()
	request, err := http.NewRequestWithContext(ctx, method, "https://"+node+path, bytes.NewReader(body))
	var response *http.Response
	if err == nil {
		response, err = transport.RoundTrip(request)
	}
	if err != nil {
		cancel(nil)
		return nil, err
	}
	answer.Header, answer.body = response.Header, response.Body
	if response.StatusCode != http.StatusOK {
		reason, _ := io.ReadAll(io.LimitReader(answer, 4096))
		return nil, errors.Join(&status.Refusal{Code: response.StatusCode, Reason: status.Plain(string(reason))}, answer.Close())
	}
	return answer, nil
}

// Answer is the body of a successful response.
type Answer struct {
	Header http.Header

	body     io.ReadCloser
	ctx      context.Context
	cancel   context.CancelCauseFunc
	watchdog *time.Timer
	stall    time.Duration
}

func (a *Answer) Read(p []byte) (int, error) {
	a.watchdog.Reset(a.stall)
	defer a.watchdog.Stop()
	count, err := a.body.Read(p)
	// A node may answer our hanging up with a clean end, which must not pass for a whole stream.
	if cause := context.Cause(a.ctx); err != nil && cause != nil {
		err = cause
	}
	return count, err
}

// Close ends the request.
func (a *Answer) Close() error {
	defer a.cancel(nil)
	return a.body.Close()
}

// Pause waits, and returns false if ctx ends first.
func Pause(ctx context.Context, d time.Duration) bool {
	select {
	case <-ctx.Done():
		return false
	case <-time.After(d):
		return true
	}
}
