package loadgen

import (
	"math"

	"github.com/partitioned-paxos/ppaxos/cluster"
)

const (
	keyPrefix = "bench:"
	keySize   = 16
)

// keyName is the prefix and a key's number in ten digits.
type keyName [keySize]byte

func (name *keyName) set(key uint32) {
	copy(name[:], keyPrefix)
	for i := keySize - 2; i >= len(keyPrefix); i -= 2 {
		pair := byte(key % 100)
		name[i], name[i+1], key = '0'+pair/10, '0'+pair%10, key/100
	}
}

func spansPartitions(keys, partitions int) bool {
	var name keyName
	name.set(0)
	first := cluster.PartitionOf(name[:], partitions)
	for key := range uint32(keys) {
		if name.set(key); cluster.PartitionOf(name[:], partitions) != first {
			return true
		}
	}
	return false
}

const (
	// zipfExponent is YCSB's. The standard library's generator needs one above 1.
	zipfExponent = 0.99
	// exactTerms of the harmonic sum are added one by one, and the rest taken as an integral.
	exactTerms = 10_000
	// scatter is a prime above maxKeys, so multiplying by it permutes the keys.
	scatter = 2_654_435_761
)

// zipf draws ranks in constant time by the closed form that YCSB uses: exact for the first two, and
// a continuous approximation after them.
type zipf struct {
	keys uint64
	// first and second are the cumulative probabilities of the first two ranks.
	first, second, eta float64
}

func newZipf(keys int) *zipf {
	n, exact := float64(keys), min(keys, exactTerms)
	sum := (math.Pow(n+0.5, 1-zipfExponent) - math.Pow(float64(exact)+0.5, 1-zipfExponent)) / (1 - zipfExponent)
	for rank := 1; rank <= exact; rank++ {
		sum += math.Pow(float64(rank), -zipfExponent)
	}
	z := &zipf{keys: uint64(keys), first: 1 / sum, second: (1 + math.Pow(2, -zipfExponent)) / sum}
	z.eta = (1 - math.Pow(2/n, 1-zipfExponent)) / (1 - z.second)
	return z
}

// rank maps a uniform number in [0, 1) to a rank, 0 being the most popular.
func (z *zipf) rank(uniform float64) uint64 {
	switch {
	case uniform < z.first:
		return 0
	case uniform < z.second:
		return 1
	}
	return min(uint64(float64(z.keys)*math.Pow(1+z.eta*(uniform-1), 1/(1-zipfExponent))), z.keys-1)
}

// key spreads the popular ranks over the key space, so that they share no blocks in the store.
func (z *zipf) key(uniform float64) uint32 { return uint32(z.rank(uniform) * scatter % z.keys) }
