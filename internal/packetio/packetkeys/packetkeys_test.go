package packetkeys

import (
	"bytes"
	"crypto/hmac"
	"crypto/sha256"
	"encoding/json"
	"os"
	"path/filepath"
	"reflect"
	"strings"
	"testing"
)

func TestMACIsHMAC(t *testing.T) {
	key := RandomKey()
	for length := range longestInput + 1 {
		input := bytes.Repeat([]byte{byte(length)}, length)
		standard := hmac.New(sha256.New, key[:])
		standard.Write(append([]byte{'p'}, input...))
		if key.MAC('p', input) != Key(standard.Sum(nil)) {
			t.Fatalf("they differ for %d bytes", length)
		}
	}
}

func examples(t testing.TB) (members, client string) {
	keys := &Members{Cluster: 7, Editions: []Edition{{Number: 1, Secret: RandomKey(), Revoked: []Holder{3}}}}
	encode := func(content any) string {
		text, err := json.Marshal(content)
		if err != nil {
			t.Fatal(err)
		}
		return string(text)
	}
	return encode(keys), encode(keys.Issue("shop", 1<<63+1))
}

func TestAFileThatCannotBeUsedIsRefusedWithTheCause(t *testing.T) {
	members, client := examples(t)
	for _, test := range []struct {
		text, want string
		mode       os.FileMode
	}{
		{client, "chmod 600", 0o644},
		{members, "unknown field", 0o600},
		{"", "EOF", 0o600},
		{strings.Replace(client, `"cluster":7`, `"cluster":8`, 1), "belongs to cluster 8", 0o600},
		{strings.Replace(client, `"shared":"`, `"shared":"00`, 1), "64 hexadecimal digits", 0o600},
		{`{"cluster":7,"id":1}`, "0 editions", 0o600},
		{`{"cluster":7,"id":1,"grants":[{}]}`, "a key is missing", 0o600},
	} {
		path := filepath.Join(t.TempDir(), ClientFile)
		if err := os.WriteFile(path, []byte(test.text), 0o600); err != nil || os.Chmod(path, test.mode) != nil {
			t.Fatal(err)
		}
		if _, err := LoadClient(path, 7); err == nil || !strings.Contains(err.Error(), test.want) || !strings.Contains(err.Error(), path) {
			t.Errorf("got %v, want the path and %q", err, test.want)
		}
	}
}

func FuzzParse(f *testing.F) {
	members, client := examples(f)
	f.Add([]byte(members))
	f.Add([]byte(client))
	f.Fuzz(func(t *testing.T, text []byte) {
		var keys Members
		if parse(text, 7, &keys) == nil && len(keys.Issue("", Member).Grants) > MaxEditions {
			t.Error("too many editions were taken")
		}
		var first, second Client
		if parse(text, 7, &first) != nil {
			return
		}
		if again, err := json.Marshal(first); err != nil || parse(again, 7, &second) != nil || !reflect.DeepEqual(first, second) {
			t.Errorf("%+v came back as %+v: %v", first, second, err)
		}
	})
}
