// Package secretfile reads keys and passwords.
package secretfile

import (
	"fmt"
	"io"
	"os"
)

const maxSize = 64 << 10

// CopyAdvice says where a missing or damaged file of credentials is to be had.
const CopyAdvice = "copy it from the directory that `ppaxos init` wrote"

// Read reads a file that only its owner may be able to read.
func Read(path string) ([]byte, error) {
	file, err := os.Open(path)
	if err != nil {
		return nil, fmt.Errorf("credentials: %w: %s, and let this user own it", err, CopyAdvice)
	}
	defer func() { _ = file.Close() }()
	info, err := file.Stat()
	if err != nil {
		return nil, err
	}
	if mode := info.Mode().Perm(); mode&0o077 != 0 {
		return nil, fmt.Errorf("the secret %q is open to other users (mode %04o): run chmod 600 on it", path, mode)
	}
	secret, err := io.ReadAll(io.LimitReader(file, maxSize+1))
	if len(secret) > maxSize {
		return nil, fmt.Errorf("%q is over 64 KiB, so it is not a secret", path)
	}
	return secret, err
}
