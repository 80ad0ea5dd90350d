// Command clients uses Go libraries for Redis, with their defaults, on the server at an address. It is a
// module of its own so that the product does not depend on them.
//
//	clients LIBRARY ADDRESS [ARGUMENT]
package main

import (
	"log"
	"os"
)

func main() {
	libraries := map[string]func(address string, args []string) error{"redsync": useRedsync, "go-ycsb": useYCSB}
	if len(os.Args) < 3 || libraries[os.Args[1]] == nil {
		log.Fatal("usage: clients {redsync | go-ycsb} ADDRESS [ARGUMENT]")
	}
	if err := libraries[os.Args[1]](os.Args[2], os.Args[3:]); err != nil {
		log.Fatal(err)
	}
}
