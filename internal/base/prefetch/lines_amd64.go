package prefetch

//go:noescape
func lines(memory []byte)
