package doctor

import (
	"fmt"
	"io/fs"
	"os"
	"os/user"
	"path"
	"slices"
	"strconv"
	"strings"
	"syscall"

	"github.com/partitioned-paxos/ppaxos/cluster"
	"github.com/partitioned-paxos/ppaxos/internal/packetio/nics"
)

// serviceUser is the user of the package's systemd units.
const serviceUser = "ppaxos"

// account is the user that will run the nodes.
type account struct {
	name, uid string
	groups    []string
}

// nodeAccount returns the current user. For root, who may open anything, it returns the units' user
// where that exists.
func nodeAccount() account {
	found, err := user.Current()
	if service, absent := user.Lookup(serviceUser); os.Geteuid() == 0 && absent == nil {
		found, err = service, nil
	}
	if err != nil {
		uid := strconv.Itoa(os.Geteuid())
		return account{name: uid, uid: uid, groups: []string{strconv.Itoa(os.Getegid())}}
	}
	groups, _ := found.GroupIds()
	return account{name: found.Username, uid: found.Uid, groups: append(groups, found.Gid)}
}

func (a account) mayReadAndWrite(file fs.FileInfo) bool {
	const readAndWrite = 0o6
	rights := file.Mode().Perm()
	switch owner, known := file.Sys().(*syscall.Stat_t); {
	case a.uid == "0" || !known:
		return true
	case fmt.Sprint(owner.Uid) == a.uid:
		rights >>= 6
	case slices.Contains(a.groups, fmt.Sprint(owner.Gid)):
		rights >>= 3
	}
	return rights&readAndWrite == readAndWrite
}

// udevCommands give a user every VFIO group. Without the reload, udev would replay its old rules.
func udevCommands(user string) []string {
	return []string{
		fmt.Sprintf(`echo 'SUBSYSTEM=="vfio", KERNEL!="vfio", OWNER="%s"' >/etc/udev/rules.d/60-ppaxos.rules`, user),
		"udevadm control --reload",
		"udevadm trigger --settle --subsystem-match=vfio",
	}
}

// vfioGroup checks that the nodes' user may open the file that stands for a device's IOMMU group.
func (e *exam) vfioGroup(address, dir string) {
	link, err := fs.ReadLink(e.system, dir+"/iommu_group")
	if err != nil {
		return // The check of the IOMMU has said so.
	}
	name := "dev/vfio/" + path.Base(link)
	if unsafe := "dev/vfio/noiommu-" + path.Base(link); e.exists(unsafe) {
		name = unsafe
	}
	switch file, err := fs.Stat(e.system, name); {
	case err != nil:
		e.report(Problem, "vfio", "in a container, pass /dev/vfio in", "/%s, the group of %s, is not there", name, address)
	case !e.user.mayReadAndWrite(file):
		e.report(Problem, "vfio", strings.Join(udevCommands(e.user.name), " && "),
			"the user %s may not open /%s, the group of %s", e.user.name, name, address)
	default:
		e.ok("vfio", "the user %s may open /%s", e.user.name, name)
	}
}

// capabilities checks that the node's packaged unit, if it is installed, grants what a driver needs.
func (e *exam) capabilities(node *cluster.Node, device string, dropIn nics.DropIn) {
	unit := "ppaxos-switch@"
	if _, err := e.config.Replica(node.Name); err == nil {
		unit = "ppaxos-replica@"
	}
	if !e.exists("lib/systemd/system/" + unit + ".service") {
		return
	}
	for _, instance := range []string{"", node.Name} {
		files, _ := fs.Glob(e.system, "etc/systemd/system/"+unit+instance+".service.d/*.conf")
		if slices.ContainsFunc(files, func(file string) bool { return dropIn.GrantedBy(e.text(file)) }) {
			e.ok("capabilities", "%s%s has those that %s needs", unit, node.Name, device)
			return
		}
	}
	e.report(Warning, "capabilities", dropIn.Install(unit+node.Name), "%s%s lacks those that %s needs", unit, node.Name, device)
}
