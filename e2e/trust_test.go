package e2e

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/partitioned-paxos/ppaxos/cluster"
	"github.com/partitioned-paxos/ppaxos/internal/ops/admin"
	"github.com/partitioned-paxos/ppaxos/internal/ops/credentials"
	"github.com/partitioned-paxos/ppaxos/internal/testkit/testbed"
	"github.com/partitioned-paxos/ppaxos/proposer"
	"github.com/partitioned-paxos/ppaxos/proposer/kv"
)

type adminCall struct {
	node, method, path, body string
	// asOperator is the status that shows that the call reaches its handler.
	asOperator int
}

// send returns the answer's status, or 0 if there is none. Without security it speaks plain HTTP.
func (call adminCall) send(t *testing.T, c *testbed.Cluster, security *tls.Config) int {
	t.Helper()
	nodes := c.Config.Nodes()
	node, scheme := nodes[slices.IndexFunc(nodes, func(n *cluster.Node) bool { return n.Name == call.node })], "https://"
	if security == nil {
		scheme = "http://"
	}
	request, err := http.NewRequestWithContext(t.Context(), call.method, scheme+node.Admin.String()+call.path, strings.NewReader(call.body))
	testbed.Must(t, err)
	response, err := (&http.Transport{TLSClientConfig: security, DisableKeepAlives: true}).RoundTrip(request)
	if err != nil {
		return 0
	}
	defer func() { _ = response.Body.Close() }()
	if answer, _ := io.ReadAll(io.LimitReader(response.Body, 3)); security == nil && string(answer) == "Cli" {
		return 0 // This is Go's own "Client sent an HTTP request to an HTTPS server".
	}
	return response.StatusCode
}

func TestTCPNeedsTheRightCredentials(t *testing.T) {
	c, other := initLocalCluster(t, "--partitions", "1"), initLocalCluster(t)
	c.Start()
	load := func(c *testbed.Cluster, file string) *tls.Config {
		security, err := credentials.ClientTLS(c.Config.Credentials, file)
		testbed.Must(t, err)
		return security
	}
	operator := load(c, credentials.OperatorFile)
	// The certificate is presented even though the server does not list its authority.
	presenting := func(certificate tls.Certificate) *tls.Config {
		return &tls.Config{RootCAs: operator.RootCAs, GetClientCertificate: func(*tls.CertificateRequestInfo) (*tls.Certificate, error) {
			return &certificate, nil
		}}
	}
	strangers := map[string]*tls.Config{
		"plain HTTP": nil, "no certificate": presenting(tls.Certificate{}),
		"another cluster's operator": presenting(load(other, credentials.OperatorFile).Certificates[0]),
		"the gateway":                presenting(load(c, credentials.GatewayFile).Certificates[0]),
	}
	public := []adminCall{{"replica0", "GET", "/v1/status", "", 200}, {"switch1", "GET", "/metrics", "", 200}, {"replica1", "GET", "/healthz", "", 200}}
	guarded := []adminCall{
		{"replica0", "POST", "/v1/checkpoint", "", 409},
		{"replica0", "POST", "/v1/cuts/1/stream", "", 200},
		{"replica0", "POST", "/v1/cuts/2/digests", "", 200},
		{"replica0", "POST", "/v1/cuts/3/propose", "", 200},
		{"switch0", "POST", "/v1/reform", `["replica0"]`, 409},
		{"switch0", "POST", "/v1/leader", `"switch2"`, 200},
	}
	expect := func(who string, security *tls.Config, calls []adminCall, want int) {
		for _, call := range calls {
			if got := call.send(t, c, security); got != want {
				t.Errorf("%s: %s answered %d, want %d", who, call.path, got, want)
			}
		}
	}
	for who, security := range strangers {
		expect(who, security, slices.Concat(public, guarded), 0)
	}
	for _, file := range []string{credentials.MonitorFile, credentials.NodeFile("switch0")} {
		expect(file, load(c, file), public, http.StatusOK)
		expect(file, load(c, file), guarded, http.StatusForbidden)
	}
	expect("a replica", load(c, credentials.NodeFile("replica1")), guarded[1:], http.StatusForbidden)

	report, nodes := awaitReport(t, c, 0, "healthy"), observe(t, c)
	if report.Preferred != "switch0" || nodes.sum("replica0", "engine_markers_proposed")+nodes.sum("replica0", "engine_barriers_passed") != 0 {
		t.Errorf("a refused call moved the leader or proposed a cut:\n%v", report)
	}
	if nodes.sum("replica0", "drops_total", `"handshake"`) == 0 || nodes.sum("replica0", "drops_total", `"forbidden"`) != 11 {
		t.Error("the refusals were not counted")
	}
	for _, call := range guarded {
		// Only the active coordinator moves the leader, and under load that may change.
		testbed.Eventually(t, call.path+" to serve the operator", func() error {
			if strings.HasPrefix(call.node, "switch") {
				call.node = awaitReport(t, c, 0, "healthy").Coordinator
			}
			if got := call.send(t, c, operator); got != call.asOperator {
				return fmt.Errorf("it answered %d", got)
			}
			return nil
		})
	}
	requireNoSecretsInLogs(t, c)
}

func requireNoSecretsInLogs(t *testing.T, c *testbed.Cluster) {
	secrets, err := filepath.Glob(filepath.Join(c.Config.Credentials, "*.p*"))
	if err != nil || len(secrets) == 0 {
		t.Fatalf("no secrets to look for: %v", err)
	}
	for _, file := range secrets {
		secret, err := os.ReadFile(file)
		testbed.Must(t, err)
		for _, node := range admin.Servers(c.Config) {
			log := c.Log(node.Name)
			if slices.ContainsFunc(strings.Fields(string(secret)), func(line string) bool { return len(line) > 20 && strings.Contains(log, line) }) {
				t.Errorf("the log of %s has part of %s", node.Name, file)
			}
		}
	}
}

func TestPacketsOfNonMembersAreDroppedAndCounted(t *testing.T) {
	c := initLocalCluster(t, "--partitions", "1")
	c.Start()
	nodes := observe(t, c)
	awaitStranger := func(node, part string) {
		testbed.Eventually(t, "the "+part+" of "+node+" to count a stranger", func() error {
			if nodes.sum(node, "ppaxos_drops_total", part, `"stranger"`) == 0 {
				return errors.New("it has not")
			}
			return nil
		})
	}
	if drops := nodes.sum("switch0", `"stranger"`) + nodes.sum("switch1", `"stranger"`); drops != 0 {
		t.Fatalf("%v packets of members were taken for strangers'", drops)
	}

	// The cluster serves 127.0.0.1 alone, whatever a client's copy of the file says.
	config, err := cluster.Load(c.File)
	testbed.Must(t, err)
	config.ClientNetworks = []netip.Prefix{netip.MustParsePrefix("127.0.0.0/8")}
	outsider, err := proposer.Dial(config, proposer.WithLocalAddress(netip.MustParseAddrPort("127.0.0.2:0")))
	testbed.Must(t, err)
	ctx, stop := context.WithTimeout(t.Context(), testbed.Patience+time.Minute)
	ended := make(chan error, 1)
	go func() { ended <- kv.New(outsider).Put(ctx, "outsider", []byte("was here")) }()
	awaitStranger("switch0", "")
	stop()
	if err := errors.Join(<-ended, outsider.Close()); !errors.Is(err, context.Canceled) {
		t.Errorf("a client outside client_networks got %v", err)
	}

	// A switch with the cluster's id that runs from another file, at an address that is no member's.
	stray := &config.Switches[2]
	stray.Address = netip.AddrPortFrom(stray.Address.Addr(), uint16(c.BasePort+testbed.PortBlock-1))
	stray.Admin, stray.DataDir = stray.Address, t.TempDir()
	text, err := config.Marshal(c.Dir)
	testbed.Must(t, errors.Join(err, os.WriteFile(c.File+".stray", text, 0o600)))
	process := testbed.Start(t, testbed.Binary(t), "switch", "--cluster", c.File+".stray", "--name", stray.Name)
	awaitStranger("switch1", "pipeline")
	process.Kill()

	requireText(t, c.MustRun("verify"), "agree on 0 keys")
}
