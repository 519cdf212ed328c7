/*
 * Preloaded into a process, it makes interfaces claim another driver. An interface's file in $MOCK_DRIVERS
 * holds the driver's name, and then its private flags, such as "i40e legacy-rx=0 disable-fw-lldp=1".
 * Everything else about the interface is real.
 */
#include <linux/ethtool.h>
#include <linux/sockios.h>
#include <net/if.h>
#include <stdarg.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/syscall.h>
#include <unistd.h>

#define MOST_FLAGS 32

struct driver {
    char name[32];
    char flags[MOST_FLAGS][ETH_GSTRING_LEN];
    __u32 count;
    __u32 bits;
};

static bool read_driver(const char *interface, struct driver *driver)
{
    char path[4096];
    __u32 on;

    snprintf(path, sizeof(path), "%s/%s", getenv("MOCK_DRIVERS"), interface);
    FILE *file = fopen(path, "r");

    if (!file)
        return false;
    if (fscanf(file, "%31s", driver->name) != 1)
        abort();
    while (driver->count < MOST_FLAGS && fscanf(file, " %31[^=]=%u", driver->flags[driver->count], &on) == 2)
        driver->bits |= on << driver->count++;
    fclose(file);
    return true;
}

/* False leaves the request to the kernel. */
static bool answer(const struct driver *driver, void *command)
{
    struct ethtool_drvinfo *info = command;
    struct ethtool_sset_info *sets = command;
    struct ethtool_gstrings *strings = command;
    struct ethtool_value *value = command;

    if (info->cmd == ETHTOOL_GDRVINFO) {
        memcpy(info->driver, driver->name, sizeof(info->driver));
    } else if (sets->cmd == ETHTOOL_GSSET_INFO && sets->sset_mask == 1 << ETH_SS_PRIV_FLAGS) {
        sets->data[0] = driver->count;
    } else if (strings->cmd == ETHTOOL_GSTRINGS && strings->string_set == ETH_SS_PRIV_FLAGS) {
        strings->len = driver->count;
        memcpy(strings->data, driver->flags, driver->count * ETH_GSTRING_LEN);
    } else if (value->cmd == ETHTOOL_GPFLAGS) {
        value->data = driver->bits;
    } else {
        return false;
    }
    return true;
}

int ioctl(int fd, unsigned long request, ...)
{
    struct driver driver = {0};
    va_list rest;

    va_start(rest, request);
    struct ifreq *argument = va_arg(rest, struct ifreq *);

    va_end(rest);
    if (request == SIOCETHTOOL && read_driver(argument->ifr_name, &driver) &&
        answer(&driver, argument->ifr_data))
        return 0;
    return syscall(SYS_ioctl, fd, request, argument);
}
