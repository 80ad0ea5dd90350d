package state

import "errors"

// ErrDamaged is wrapped by a store's error when what it finds on disk is not what it wrote: a
// checksum fails, or a file is missing, shortened, older or another store's. An Opener and every
// method may return it, and the error names the file. A store that has found damage changes none of
// its files, and the replica replaces it with a copy from its peers.
//
// An error that may pass, such as a full disk or a failed read, must not wrap ErrDamaged: the replica
// opens that store again until it works.
var ErrDamaged = errors.New("damaged")
